//! Reads the files of the tools that Kampa replaces. Each reader yields our resources, and remarks on all else.
//!
//! [`Finds`] tells the files by their content. A reader goes through one `setting` after another, fills a `draft` of
//! each resource, and hands it to the `conversion`. `java` is what K2K's and MirrorMaker 2's clients have in common.

pub mod bifrost;
pub mod brucke;
mod conversion;
mod draft;
mod java;
mod k2k;
mod mirror_maker;
mod patterns;
mod setting;
mod start;

use conversion::Conversion;
pub(crate) use conversion::Converted;
pub use java::stores::open as open_store;
pub(crate) use mirror_maker::is_properties;
use setting::{Gravity, Reading, Remark, Setting};
use start::Start;

use crate::files::{
    Mistake,
    node::{Node, Shape},
    text::Text,
    yaml,
};

#[derive(Clone, Default, clap::Args)]
#[group(id = "foreign")]
#[command(next_help_heading = "Other tools' files")]
pub struct Options {
    /// Where the copy starts, instead of where the tool left off: earliest, latest, a time such as
    /// 2026-01-01T00:00:00Z, group:NAME, or offsets:FILE with lines of [GROUP,]TOPIC,PARTITION,OFFSET
    #[arg(long, env = "KAMPA_START_FROM", value_name = "PLACE", value_parser = Start::parse)]
    pub(crate) start_from: Option<Start>,
    /// Whether the ${...} in K2K's files are replaced [default: enabled]
    #[arg(short = 'g', long, value_name = "SWITCH", value_parser = ["enabled", "disabled"])]
    pub(crate) template_engine: Option<String>,
    #[arg(skip)]
    pub(crate) purpose: Purpose,
    /// Whether this process's files and variables may be read.
    #[arg(skip)]
    pub(crate) local: bool,
}

/// What the files are read for, which decides what may be amiss in them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Purpose {
    #[default]
    Validate,
    Convert,
    Run,
    /// To look at a bridge that has run.
    Inspect,
}

/// What a tool serves, logs and sends while it runs, for `kampa run` to do in its place.
pub enum Manner {
    Bifrost(bifrost::Manner),
    Brucke(brucke::Manner),
}

type Reader = fn(&Setting<'_>, &mut Conversion<'_>);

/// The documents that are other tools'.
pub(crate) struct Finds<'a> {
    options: &'a Options,
    /// Each with its reader, and whether it may merely lie beside our resources.
    documents: Vec<(Node, Reader, bool)>,
    /// K2K's, laid over each other.
    layers: Option<Node>,
    remarks: Vec<Remark>,
}

impl<'a> Finds<'a> {
    pub fn new(options: &'a Options) -> Self {
        Self { options, documents: Vec::new(), layers: None, remarks: Vec::new() }
    }

    /// Keeps what is another tool's. Returns the other documents and the items of their lists, with their numbers.
    pub fn sift(&mut self, Text { file, content, listed }: &Text) -> Result<Vec<(usize, Node)>, Mistake> {
        if is_properties(content) {
            self.documents.push((
                mirror_maker::properties::parse(file, content, self.options.local)?,
                mirror_maker::properties::read,
                *listed,
            ));
            return Ok(Vec::new());
        }
        let parse = |text: &str| yaml::documents(file, text).map_err(|message| Mistake::in_file(file, message));
        let mut documents = parse(content);
        // Its variables are replaced in the text, which need not be YAML until then.
        let is_k2k = documents.as_ref().map_or_else(|_| k2k::resembles(content), |all| all.iter().any(k2k::is_layer));
        if is_k2k && self.options.template_engine.as_deref() != Some("disabled") {
            documents = parse(&k2k::variables::replace(file, content, self.options.local)?);
        }
        let (mut others, mut has_bifrost) = (Vec::new(), false);
        for (number, document) in (1..).zip(documents?) {
            match document {
                _ if bifrost::recognises(&document) => {
                    let later = std::mem::replace(&mut has_bifrost, true);
                    self.documents.push((document, if later { bifrost::pass_over } else { bifrost::read }, false));
                }
                _ if brucke::recognises(&document) => self.documents.push((document, brucke::read, false)),
                _ if k2k::is_layer(&document) => self.lay(document, *listed),
                _ => self.sift_resource(number, document, &mut others),
            }
        }
        Ok(others)
    }

    /// The files of a folder are in no order that anyone has chosen.
    fn lay(&mut self, upper: Node, listed: bool) {
        let Some(lower) = &mut self.layers else { return self.layers = Some(upper) };
        if k2k::replaces(&upper, lower) {
            let message = format!(
                "as a layer, this pipeline replaces the one in {}; if they are two, give each to a kampa of its own",
                lower.file
            );
            self.remarks.push((Mistake::at(&upper, message), if listed { Gravity::Mistake } else { Gravity::Note }));
        }
        lower.overlay(upper);
    }

    fn sift_resource(&mut self, number: usize, document: Node, others: &mut Vec<(usize, Node)>) {
        match document.get("items").map(|items| &items.shape) {
            Some(Shape::List(items)) if document.text("kind").is_some_and(|kind| kind.ends_with("List")) => {
                let items = items.iter().filter(|item| !item.is_null());
                items.for_each(|item| self.sift_resource(number, item.clone(), others));
            }
            _ if mirror_maker::strimzi::recognises(&document) => {
                self.documents.push((document, mirror_maker::strimzi::read, true));
            }
            _ => others.push((number, document)),
        }
    }

    /// Unless they are `alone`, the files have resources of ours, which a MirrorMaker 2 beside them must not join unasked.
    pub fn convert(mut self, alone: bool) -> Converted {
        self.documents.extend(self.layers.take().map(|layers| (layers, k2k::read as Reader, false)));
        let mut conversion = Conversion::new(self.options);
        conversion.remarks = self.remarks;
        for (document, read, bystander) in &self.documents {
            let reading = Reading::new(self.options.local);
            let root = reading.root(document);
            if *bystander && !alone {
                root.note("this MirrorMaker 2 is passed over, as Kampa's own resources are beside it; give it alone");
            } else {
                read(&root, &mut conversion);
            }
            conversion.remarks.extend(reading.finish());
        }
        conversion.finish()
    }
}

impl Purpose {
    fn forbids(self, gravity: Gravity) -> bool {
        match gravity {
            Gravity::Note => false,
            Gravity::Discard => matches!(self, Self::Validate | Self::Convert),
            Gravity::Absence => matches!(self, Self::Run | Self::Inspect),
            Gravity::Unplaced => matches!(self, Self::Run | Self::Convert),
            Gravity::Mistake => true,
        }
    }
}
