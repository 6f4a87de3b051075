//! `kampa convert`.

use kampa::foreign::{Manner, Purpose};
use kampa_crds::definition::to_yaml;
use serde_json::json;

use crate::{Failure, files, logging, output};

#[derive(clap::Args)]
pub struct Args {
    /// Leave the Secrets out, and name them
    #[arg(long)]
    without_secrets: bool,
    #[command(flatten)]
    output: output::Args,
    #[command(flatten)]
    files: files::Args,
}

pub fn run(args: &Args, logging: &logging::Args) -> Result<(), Failure> {
    let resources = args.files.read_to(Purpose::Convert)?;
    resources.check()?;
    if resources.converted.is_empty() {
        let message = "the files are Kampa's own already; give one of bifrost, brucke, K2K or MirrorMaker 2";
        return Err(Failure::bad(message));
    }
    resources.notes.iter().for_each(|note| logging.note(note));
    resources.manners.iter().filter_map(left_behind).for_each(|note| logging.note(&note));
    let (secrets, mut documents): (Vec<_>, Vec<_>) =
        resources.converted.into_iter().partition(|it| it["kind"] == "Secret");
    if !secrets.is_empty() {
        let names = Vec::from_iter(secrets.iter().filter_map(|secret| secret["metadata"]["name"].as_str())).join(", ");
        logging.note(&match args.without_secrets {
            true => format!("these Secrets are left out, and must be created: {names}"),
            false => format!(
                "these Secrets are in clear, so seal them before they go into Git, or use --without-secrets: {names}"
            ),
        });
    }
    documents.splice(..0, secrets.into_iter().filter(|_| !args.without_secrets));
    args.output.print(&to_yaml(&documents), &json!({"apiVersion": "v1", "kind": "List", "items": documents}))
}

/// What only `kampa run` does with the tool's own file.
fn left_behind(manner: &Manner) -> Option<String> {
    match manner {
        Manner::Bifrost(bifrost) => bifrost.is_set.then(|| {
            format!("{}: metrics and logging have no effect on these resources, whose relays have Kampa's own", bifrost.file)
        }),
        Manner::Brucke(brucke) => brucke.routes.iter().any(|route| route.limit.is_some()).then(|| {
            "each bridge has its route's whole rate limit, which brucke shares among the topics of a group; divide it".into()
        }),
    }
}
