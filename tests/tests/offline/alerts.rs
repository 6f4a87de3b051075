//! Checks the alert rules with promtool, on the cases in `alerts.test.yaml`. No server runs.

use kampa_crds::Reason;
use kampa_relay::Problem;
use kampa_tests::{
    files::{ALERTS, lines_after, read},
    process::output,
    tools::{prometheus, repository},
};

const CASES: &str = "tests/tests/offline/alerts.test.yaml";

pub fn alert_names() -> Vec<String> {
    lines_after("- alert: ", ALERTS)
}

#[track_caller]
fn promtool(arguments: &str) {
    let outcome = output(prometheus("promtool").unwrap().args(arguments.split(' ')).current_dir(repository()));
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
}

#[test]
fn prometheus_takes_the_rules_and_the_example_configuration_as_they_are() {
    promtool(&format!("check rules --lint-fatal {ALERTS}"));
    promtool("check config deploy/prometheus.yaml");
}

#[test]
fn each_alert_fires_when_it_should_and_not_otherwise() {
    promtool(&format!("test rules {CASES}"));

    let cases = read(CASES);
    for alert in alert_names() {
        assert!(cases.contains(&format!("- alertname: {alert}\n")), "no case has {alert} fire");
        assert!(cases.contains(&format!("{alert}, exp_alerts: []")), "no case has {alert} stay silent");
    }
}

#[test]
fn the_alert_on_losses_has_the_reasons_of_the_condition() {
    let selector = lines_after("kampa_errors_total{reason=~\"", ALERTS).remove(0);
    let alerted: Vec<&str> = selector.trim_end_matches("\"}").split('|').collect();

    for &(reason, _) in Reason::ALL {
        assert_eq!(alerted.contains(&reason.as_str()), Problem::warning(reason, "").is_loss(), "{reason}");
    }
}
