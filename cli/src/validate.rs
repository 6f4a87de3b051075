//! `kampa validate`.

use serde_json::json;

use crate::{
    Failure, files, logging,
    output::{self, count},
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    output: output::Args,
    #[command(flatten)]
    files: files::Args,
}

pub fn run(args: &Args, logging: &logging::Args) -> Result<(), Failure> {
    match args.files.read().and_then(|resources| Ok((resources.check()?, resources))) {
        Ok((unchecked, resources)) => {
            resources.notes.iter().for_each(|note| logging.note(note));
            let (clusters, bridges) = (resources.clusters.len(), resources.bridges.len());
            let caveat = match &unchecked[..] {
                _ if clusters == 0 => "; to run, they need their clusters too".into(),
                [] => String::new(),
                fields => fields
                    .iter()
                    .map(|it| format!("\n{it} refers to what is not here, so the rest was not checked"))
                    .collect(),
            };
            let text = format!("valid: {} and {}{caveat}\n", count(clusters, "cluster"), count(bridges, "bridge"));
            args.output
                .print(&text, &json!({"valid": true, "errors": [], "unchecked": unchecked, "notes": resources.notes}))
        }
        Err(mistakes) if args.output.is_json() => {
            args.output.print("", &json!({"valid": false, "errors": mistakes}))?;
            Err(Failure::BadInput(Vec::new()))
        }
        Err(mistakes) => Err(mistakes.into()),
    }
}
