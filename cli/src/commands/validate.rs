//! `kampa validate`: checks the input files, and connects to nothing.

use kampa::input::{args::InputArgs, resources::Resources};
use serde_json::json;

use crate::{
    failure::Failure,
    logging::LoggingArgs,
    output::{OutputArgs, count},
};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    output: OutputArgs,
    #[command(flatten)]
    input: InputArgs,
}

pub fn run(args: &Args, logging: &LoggingArgs) -> Result<(), Failure> {
    let checked = args.input.read().and_then(|resources| Ok((resources.check()?, resources)));
    let (unchecked, resources) = match checked {
        Ok(checked) => checked,
        Err(errors) if args.output.is_json() => {
            args.output.print("", &json!({"valid": false, "errors": errors}))?;
            // The errors are in the result, so stderr does not repeat them.
            return Err(Failure::BadInput(Vec::new()));
        }
        Err(errors) => return Err(errors.into()),
    };
    for note in &resources.notes {
        logging.note(note);
    }
    let json = json!({"valid": true, "errors": [], "unchecked": unchecked, "notes": resources.notes});
    args.output.print(&describe(&resources, &unchecked), &json)
}

/// `unchecked` has the fields that refer to an object which is not in the files.
fn describe(resources: &Resources, unchecked: &[String]) -> String {
    let clusters = count(resources.clusters.len(), "cluster");
    let bridges = count(resources.bridges.len(), "bridge");
    let mut text = format!("valid: {clusters} and {bridges}");
    if resources.clusters.is_empty() {
        text += "; to run, the bridges also need their clusters";
    } else {
        for field in unchecked {
            text += &format!(
                "\n{field} refers to something that was not given, so the rest of that resource was not checked"
            );
        }
    }
    text + "\n"
}
