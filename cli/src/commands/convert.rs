//! `kampa convert`: prints another tool's configuration file as Kampa's resources, and connects to nothing.

use kampa::{
    import::{options::ReadMode, runtime_settings::RuntimeSettings},
    input::args::InputArgs,
};
use kampa_crds::definition::to_yaml;
use serde_json::json;

use crate::{failure::Failure, logging::LoggingArgs, output::OutputArgs};

#[derive(clap::Args)]
pub struct Args {
    /// Leave the Secrets out of the result, and list their names in a note
    #[arg(long)]
    without_secrets: bool,
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    input: InputArgs,
}

pub fn run(args: &Args, logging: &LoggingArgs) -> Result<(), Failure> {
    let resources = args.input.read_to(ReadMode::Convert)?;
    resources.check()?;
    if resources.converted.is_empty() {
        let message = "the files already hold Kampa's own resources; give a configuration file of bifrost, brucke, K2K \
             or MirrorMaker 2";
        return Err(Failure::bad_input(message));
    }
    for note in &resources.notes {
        logging.note(note);
    }
    for note in resources.manners.iter().filter_map(note_on_runtime_settings) {
        logging.note(&note);
    }
    let (secrets, others): (Vec<_>, Vec<_>) =
        resources.converted.into_iter().partition(|document| document["kind"] == "Secret");
    if !secrets.is_empty() {
        let names = Vec::from_iter(secrets.iter().filter_map(|secret| secret["metadata"]["name"].as_str())).join(", ");
        let note = if args.without_secrets {
            format!("these Secrets are left out, and must be created: {names}")
        } else {
            format!(
                "these Secrets are in plain text, so encrypt them before they go into Git, or use \
                 --without-secrets: {names}"
            )
        };
        logging.note(&note);
    }
    let documents = if args.without_secrets { others } else { [secrets, others].concat() };
    args.output.print(&to_yaml(&documents), &json!({"apiVersion": "v1", "kind": "List", "items": documents}))
}

/// Says what is lost in the conversion, because only `kampa run` on the tool's own file acts on its runtime settings.
fn note_on_runtime_settings(settings: &RuntimeSettings) -> Option<String> {
    match settings {
        RuntimeSettings::Bifrost(bifrost) => bifrost.is_set.then(|| {
            format!(
                "{}: metrics and logging have no effect on these resources, whose relays use Kampa's own \
                 metrics and logs",
                bifrost.file
            )
        }),
        RuntimeSettings::Brucke(brucke) => brucke.routes.iter().any(|route| route.limit.is_some()).then(|| {
            "each bridge has its route's whole rate limit, which brucke shares among the topics of a group; divide \
             the limit among those bridges"
                .into()
        }),
    }
}
