//! Reads brucke's YAML file. `client` converts its clusters and clients, and `route` converts each route. Only `client`
//! does I/O.

mod client;
mod route;

use route::Route;

use super::{
    conversion::Conversion,
    finding::{Finding, Severity},
    runtime_settings::{BruckeSettings, RuntimeSettings},
    setting::Setting,
};
use crate::document::node::Node;

pub(super) fn recognises(document: &Node) -> bool {
    document.get("kind").is_none()
        && ["kafka_clusters", "brod_clients", "routes"].iter().any(|key| document.get(key).is_some())
}

pub(super) fn read(root: &Setting<'_>, conversion: &mut Conversion<'_>) {
    conversion.namespace = None;
    let clients = client::read_all(root, conversion);
    let mut settings = BruckeSettings::default();
    root.ignore_all("offsets_dets_path", "Kampa keeps its position in a topic on the target");
    // brucke discards an invalid route and runs the others, so a route's errors are kept apart from the file's.
    for entry in root.get("routes").required().items() {
        let mut route = None;
        let mut errors = root.reader.capture_errors(|| {
            route = Route::read(&entry, &clients);
            entry.check_keys();
        });
        if errors.is_empty()
            && let Some(route) = route
        {
            errors = root.reader.capture_errors(|| route.add_bridges(&mut settings.routes, conversion));
        }
        if !errors.is_empty() {
            let reasons = errors.iter().map(ToString::to_string).collect();
            settings.discarded.push(route::describe_discarded(&entry, &clients, reasons));
        }
        for mut diagnostic in errors {
            diagnostic.message = format!("the route is discarded: {}", diagnostic.message);
            conversion.findings.push(Finding { diagnostic, severity: Severity::RouteDiscarded });
        }
    }
    conversion.runtime_settings.push(RuntimeSettings::Brucke(settings));
    // brucke ignores unknown keys at the top level, and users keep their YAML anchors there.
    root.check_own_keys(Severity::Note);
    root.check_keys();
}
