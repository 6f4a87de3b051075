//! Recognises other tools' files by their content, and runs each tool's reader on them. The variables in a file may
//! make it read local files and the environment.

use super::{
    bifrost, brucke,
    conversion::{Conversion, Converted},
    finding::{Finding, Severity},
    k2k, mirror_maker,
    options::ImportOptions,
    setting::{DocumentReader, Setting},
};
use crate::document::{
    diagnostic::Diagnostic,
    node::{Node, NodeValue},
    text_file::{TextFile, is_mirror_maker_properties},
    yaml,
};

/// A tool's reader, which is given the root of a document.
type ReadFn = fn(&Setting<'_>, &mut Conversion<'_>);

/// A document of another tool that waits to be converted.
struct ToolDocument {
    node: Node,
    read: ReadFn,
    /// True for a MirrorMaker 2 that may only happen to be stored beside Kampa's resources, and is then skipped.
    skip_beside_own_resources: bool,
}

/// A document that belongs to no other tool.
pub struct NumberedDocument {
    /// The document's position in its file, from 1. The items of a list share the list's number.
    pub number: usize,
    pub node: Node,
}

/// Collects other tools' documents from the input files, and then converts them together.
pub struct Importer<'a> {
    options: &'a ImportOptions,
    documents: Vec<ToolDocument>,
    /// K2K's documents, merged in order into one, as K2K does with several files.
    k2k_layers: Option<Node>,
    findings: Vec<Finding>,
}

impl<'a> Importer<'a> {
    pub fn new(options: &'a ImportOptions) -> Self {
        Self { options, documents: Vec::new(), k2k_layers: None, findings: Vec::new() }
    }

    /// Keeps the file's documents that belong to another tool, and returns the rest. A list is replaced by its items.
    pub fn add_file(&mut self, file: &TextFile) -> Result<Vec<NumberedDocument>, Diagnostic> {
        if is_mirror_maker_properties(&file.content) {
            self.documents.push(ToolDocument {
                node: mirror_maker::properties::parse(&file.name, &file.content, self.options.local_access)?,
                read: mirror_maker::properties::read,
                skip_beside_own_resources: file.from_folder,
            });
            return Ok(Vec::new());
        }
        let mut others = Vec::new();
        let mut has_bifrost = false;
        for (number, node) in (1..).zip(self.parse_yaml(file)?) {
            if bifrost::recognises(&node) {
                let read = if has_bifrost { bifrost::skip_later_document } else { bifrost::read };
                has_bifrost = true;
                self.documents.push(ToolDocument { node, read, skip_beside_own_resources: false });
            } else if brucke::recognises(&node) {
                self.documents.push(ToolDocument { node, read: brucke::read, skip_beside_own_resources: false });
            } else if k2k::is_layer(&node) {
                self.add_k2k_layer(node, file.from_folder);
            } else {
                self.add_manifest(number, node, &mut others);
            }
        }
        Ok(others)
    }

    /// K2K substitutes its variables in the text, so its file need not be valid YAML until that is done.
    fn parse_yaml(&self, file: &TextFile) -> Result<Vec<Node>, Diagnostic> {
        let parse =
            |text: &str| yaml::parse(&file.name, text).map_err(|message| Diagnostic::in_file(&file.name, message));
        let as_written = parse(&file.content);
        let is_k2k = match &as_written {
            Ok(documents) => documents.iter().any(k2k::is_layer),
            Err(_) => k2k::looks_like_template(&file.content),
        };
        if is_k2k && self.options.template_engine.as_deref() != Some("disabled") {
            return parse(&k2k::variables::substitute(&file.name, &file.content, self.options.local_access)?);
        }
        as_written
    }

    fn add_k2k_layer(&mut self, upper: Node, from_folder: bool) {
        let Some(lower) = &mut self.k2k_layers else {
            self.k2k_layers = Some(upper);
            return;
        };
        if k2k::replaces_pipeline(&upper, lower) {
            let message = format!(
                "K2K's files are merged as layers, so this pipeline replaces the one in {}; to keep both, run kampa \
                 once for each",
                lower.file
            );
            // Nobody chose the order of the files in a folder, so there the replacement cannot be intended.
            let severity = if from_folder { Severity::Error } else { Severity::Note };
            self.findings.push(Finding { diagnostic: Diagnostic::at(&upper, message), severity });
        }
        lower.overlay(upper);
    }

    /// Keeps a KafkaMirrorMaker2, and adds any other manifest to `others`. Looks inside lists.
    fn add_manifest(&mut self, number: usize, node: Node, others: &mut Vec<NumberedDocument>) {
        let is_list = node.text("kind").is_some_and(|kind| kind.ends_with("List"));
        if is_list && let Some(NodeValue::List(items)) = node.get("items").map(|items| &items.value) {
            for item in items.iter().filter(|item| !item.is_null()) {
                self.add_manifest(number, item.clone(), others);
            }
        } else if mirror_maker::strimzi::recognises(&node) {
            self.documents.push(ToolDocument {
                node,
                read: mirror_maker::strimzi::read,
                skip_beside_own_resources: true,
            });
        } else {
            others.push(NumberedDocument { number, node });
        }
    }

    /// Converts the documents that were kept. If the input also has Kampa's own resources, a MirrorMaker 2 beside them
    /// is skipped, so that it does not start a second bridge that the user did not ask for.
    pub fn convert(mut self, has_own_resources: bool) -> Converted {
        if let Some(node) = self.k2k_layers {
            self.documents.push(ToolDocument { node, read: k2k::read, skip_beside_own_resources: false });
        }
        let mut conversion = Conversion::new(self.options);
        conversion.findings = self.findings;
        for document in &self.documents {
            let reader = DocumentReader::new(self.options.local_access);
            let root = reader.root(&document.node);
            if document.skip_beside_own_resources && has_own_resources {
                root.note(
                    "this MirrorMaker 2 is passed over, because the input also has Kampa's own resources; to use it, \
                     give it as the only input",
                );
            } else {
                (document.read)(&root, &mut conversion);
            }
            conversion.findings.extend(reader.finish());
        }
        conversion.finish()
    }
}
