//! Which lane a bridge uses, and changing from one lane to the other.

use kampa_crds::Reason;
use kampa_tests::{Audit, Bridge, Load, shared};
use serde_json::json;

use super::{LANES, bridge, numbers};

#[test]
fn status_says_which_lane_runs_and_why() {
    let (source, target, bridge) = bridge();
    source.write(&bridge.name, numbers(0..10));
    let with_compression_level = bridge.with(json!({"target": {"config": {"compression.level": 9}}}));
    for (bridge, lane, why) in [
        (&with_compression_level, "Record", "compression.level"),
        (&bridge, "Batch", "leaves its records as they are"),
        (&bridge.on_lane("Record"), "Record", "spec.tuning.lane"),
    ] {
        let relay = bridge.start();
        relay.await_ready();
        let status = relay.report().status;
        assert!(status.lane.as_deref() == Some(lane) && status.lane_reason.unwrap().contains(why), "{lane}, {why}");
        relay.stop();
    }
    assert!(
        with_compression_level
            .on_lane("Batch")
            .start()
            .await_reason(Reason::LaneUnavailable)
            .message
            .contains("compression.level")
    );
    assert_eq!(target.read(&bridge.name), source.read(&bridge.name));
}

#[test]
fn a_bridge_changes_lanes_at_each_restart_under_load_and_repeats_nothing() {
    let (source, target) = shared();
    let bridge = Bridge::new(source.address(), target.address());
    let load = Load::start(source, &bridge.name, 4);
    for lane in LANES.iter().chain(&LANES) {
        let relay = bridge.on_lane(lane).start();
        load.await_flow(target);
        relay.stop();
    }
    let _relay = bridge.start();
    assert_eq!(load.finish(target), Audit::default());
}
