//! Checks that modules import one way, by reading the paths in the source files. Unit tests may import anything.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

use regex::Regex;

const CRATES: [&str; 6] = ["cli", "crds", "kafka", "operator", "pipeline", "relay"];

/// In each of these folders, a module may import only from those before it.
const LAYERS: [(&str, &str); 3] = [
    ("kafka/src", "types error batch dns security registry config wire client deprecated"),
    (
        "relay/src",
        "model config deprecated cluster engine state start shard discovery sync cutover status runtime commands \
         simulation",
    ),
    (
        "relay/src/engine",
        "assignment report halt settings request copy_map budget metadata fetch tail encode produce copy core threads \
         marker_client driver handle testing",
    ),
];

/// For each folder, which of its modules import which others, with a file that does so.
type Imports = BTreeMap<PathBuf, BTreeMap<(String, String), PathBuf>>;

#[test]
fn a_layer_imports_only_from_the_layers_before_it() {
    let imports = imports();
    for (folder, layers) in LAYERS {
        let rank = |module: &str| {
            let rank = layers.split(' ').position(|layer| layer == module);
            rank.unwrap_or_else(|| panic!("{folder}/{module} has no place in LAYERS"))
        };
        for ((from, to), file) in &imports[&root().join(folder)] {
            assert!(rank(to) < rank(from), "{} imports from {to}, which is a later layer than {from}", file.display());
        }
    }
}

#[test]
fn no_modules_of_any_folder_import_each_other_in_a_cycle() {
    let mut cycles = Vec::new();
    for (_, mut imports) in imports() {
        // An import of a module that imports nothing, or by a module that nothing imports, is part of no cycle.
        loop {
            let importers = BTreeSet::from_iter(imports.keys().map(|(from, _)| from.clone()));
            let imported = BTreeSet::from_iter(imports.keys().map(|(_, to)| to.clone()));
            let before = imports.len();
            imports.retain(|(from, to), _| importers.contains(to) && imported.contains(from));
            if imports.len() == before {
                break;
            }
        }
        cycles.extend(imports.iter().map(|((_, to), file)| format!("{} imports from {to}", file.display())));
    }
    assert!(cycles.is_empty(), "these imports form cycles:\n{}", cycles.join("\n"));
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn imports() -> Imports {
    let mut imports = Imports::new();
    for name in CRATES {
        add_imports(&root().join(name).join("src"), &[], &mut imports);
    }
    imports
}

/// Adds the imports of a module of the crate in `src`, and of all modules inside it.
fn add_imports(src: &Path, module: &[String], imports: &mut Imports) {
    let folder = src.join(module.join("/"));
    for (file, code) in sources(&folder) {
        for path in paths(&code).into_iter().filter(|path| path[0] == "crate" || path[0] == "super") {
            let supers = path.iter().take_while(|segment| *segment == "super").count();
            let target = if supers == 0 {
                path[1..].to_vec()
            } else {
                [&module[..module.len() - supers], &path[supers..]].concat()
            };
            // The two modules are siblings at the first segment in which their paths differ.
            let Some(depth) = module.iter().zip(&target).position(|(own, other)| own != other) else { continue };
            let parent = src.join(module[..depth].join("/"));
            if let Some(sibling) = defining_module(&parent, &target[depth]).filter(|sibling| *sibling != module[depth])
            {
                imports.entry(parent).or_default().insert((module[depth].clone(), sibling), file.clone());
            }
        }
    }
    for child in children(&folder) {
        add_imports(src, &[module, &[child]].concat(), imports);
    }
}

/// The child of a module that is named `name`, or from which the module imports or re-exports an item of that name.
fn defining_module(folder: &Path, name: &str) -> Option<String> {
    let children = children(folder);
    let imported = sources(folder).into_iter().flat_map(|(_, code)| paths(&code));
    let origins = imported.filter(|path| path.last().is_some_and(|last| last == name)).map(|path| path[0].clone());
    std::iter::once(name.to_owned()).chain(origins).find(|candidate| children.contains(candidate))
}

/// The modules in a folder.
fn children(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    let modules =
        entries.filter(|path| path.join("mod.rs").exists() || path.extension().is_some_and(|end| end == "rs"));
    let names = modules.map(|path| path.file_stem().unwrap().to_string_lossy().into_owned());
    names.filter(|name| !["mod", "lib", "main", "tests"].contains(&name.as_str())).collect()
}

/// A module's own files, each with its code less the comments and the unit tests.
fn sources(folder: &Path) -> Vec<(PathBuf, String)> {
    let files = [folder.with_extension("rs"), folder.join("mod.rs"), folder.join("lib.rs"), folder.join("main.rs")];
    let read = |file: PathBuf| {
        let text = fs::read_to_string(&file).ok()?;
        let lines = text.lines().take_while(|line| *line != "mod tests {");
        Some((file, lines.filter(|line| !line.trim_start().starts_with("//")).collect::<Vec<_>>().join("\n")))
    };
    files.into_iter().filter_map(read).collect()
}

/// Every path of several segments in some code, with the groups of `use` declarations spread out.
fn paths(code: &str) -> Vec<Vec<String>> {
    static TOKENS: std::sync::LazyLock<Regex> = std::sync::LazyLock::new(|| Regex::new(r"::\{|::|\w+|\S").unwrap());
    let mut paths = Vec::new();
    // The path before each `::{` that is open.
    let mut prefixes: Vec<Vec<String>> = Vec::new();
    let mut path: Vec<String> = Vec::new();
    let mut goes_on = false;
    for token in TOKENS.find_iter(code).map(|token| token.as_str()) {
        if token == "::{" {
            prefixes.push(std::mem::take(&mut path));
        } else if goes_on {
            path.push(token.into());
        } else if token != "::" {
            paths.push(std::mem::take(&mut path));
            if token == "}" {
                prefixes.pop();
            } else if token.starts_with(char::is_alphabetic) {
                path = [prefixes.last().cloned().unwrap_or_default(), vec![token.into()]].concat();
            }
        }
        goes_on = token == "::";
    }
    paths.retain(|path| path.len() > 1);
    paths
}
