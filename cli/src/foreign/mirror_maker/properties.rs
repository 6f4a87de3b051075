//! `mm2.properties`, the file of a dedicated MirrorMaker 2.

use std::{collections::BTreeMap, sync::LazyLock};

use kampa_crds::validation::nearest;
use regex::{Captures, Regex};

use super::{Flow, IDLE, is_for_connecting};
use crate::{
    files::{
        Mistake,
        node::{Node, Shape},
    },
    foreign::{
        Conversion, Setting,
        draft::Draft,
        java::{self, Properties, security},
        setting::read_file,
    },
};

pub fn is_properties(text: &str) -> bool {
    static PATTERNS: LazyLock<[Regex; 2]> = LazyLock::new(|| {
        let own = r"(?mR)^[ \t]*(clusters[ \t]*=|[\w.-]+->[\w.-]+\.enabled\b|[\w.-]+\.bootstrap\.servers[ \t]*=)";
        // A ConfigMap can hold such a file.
        [own, r#"(?mR)^["']?(apiVersion|kind)["']?[ \t]*:|\A\s*\{"#]
            .map(|it| Regex::new(it).expect("the pattern is valid"))
    });
    PATTERNS[0].is_match(text) && !PATTERNS[1].is_match(text)
}

/// Parses the file, and fills in what its config providers stand for.
pub fn parse(file: &str, text: &str, local: bool) -> Result<Node, Mistake> {
    let mut document = java::parse(file, text)?;
    let classes = document.entries().iter().filter_map(|(key, _)| {
        let name = key.strip_prefix("config.providers.")?.strip_suffix(".class")?;
        Some((name.to_owned(), document.text(key)?.trim().rsplit('.').next()?.to_owned()))
    });
    let classes = BTreeMap::from_iter(classes);
    let variable = Regex::new(r"\$\{([^}:]*):(?:([^}]*?):)?([^}]*)\}").expect("the pattern is valid");
    let Shape::Map(entries) = &mut document.shape else { return Ok(document) };
    for (key, node) in entries {
        let (Shape::Scalar(_, text), mut failure) = (&node.shape, None) else { continue };
        let fill = |found: &Captures<'_>| {
            let (path, key) = (found.get(2).map_or("", |path| path.as_str()), &found[3]);
            let Some(class) = classes.get(&found[1]) else { return found[0].to_owned() };
            provide(class, path, key, local)
                .unwrap_or_else(|why| failure.insert(format!("{}: {why}", &found[0])).clone())
        };
        let filled = variable.replace_all(text, fill).into_owned();
        if let Some(why) = failure {
            return Err(Mistake { field: Some(key.clone()), ..Mistake::at(node, why) });
        }
        node.shape = Shape::Scalar(filled.clone().into(), filled);
    }
    Ok(document)
}

fn provide(class: &str, path: &str, key: &str, local: bool) -> Result<String, String> {
    let read = |path: &str| {
        let bytes = read_file(path.as_ref(), local).map_err(|error| format!("cannot read {path}: {error}"))?;
        Ok::<_, String>(
            String::from_utf8(bytes).unwrap_or_else(|it| encoding_rs::mem::decode_latin1(it.as_bytes()).into()),
        )
    };
    match class {
        "EnvVarConfigProvider" => std::env::var(key).ok().filter(|_| local).ok_or("it is not set; set it".into()),
        "DirectoryConfigProvider" => read(&format!("{path}/{key}")),
        "FileConfigProvider" => (java::parse(path, &read(path)?).map_err(|mistake| mistake.to_string())?.text(key))
            .map(String::from)
            .ok_or("the file has no such key; add it".into()),
        _ => Err("Kampa has only Kafka's file, directory and environment providers; use one of those".into()),
    }
}

pub fn read(root: &Setting<'_>, out: &mut Conversion<'_>) {
    out.namespace = None;
    let (all, mut flows) = (Properties::of(root), 0);
    let aliases = java::list(all.get("clusters").need()).unwrap_or_default();
    all.only(|key| key.starts_with("config.providers")).rest().for_each(|(_, provider)| provider.settle());
    if aliases.len() > 100 {
        return all.get("clusters").wrong("it has more than 100 clusters; split the file");
    }
    let pairs =
        Vec::from_iter(aliases.iter().flat_map(|a| aliases.iter().filter(move |b| a != *b).map(move |b| [*a, *b])));
    for [source, target] in &pairs {
        let own = all.under(&format!("{source}->{target}."));
        let enabled = own.get("enabled");
        if enabled.boolean().or_else(|| all.get("enabled").boolean()) == Some(true) {
            flow(&all, &own, [source, target], enabled).convert(out);
            flows += 1;
        }
    }
    for [source, target] in &pairs {
        let own = all.under(&format!("{source}->{target}."));
        if own.get("enabled").boolean().or_else(|| all.get("enabled").boolean()) == Some(true) {
            own.explain_rest(IDLE);
        } else {
            let is_slip = |key: &str| strsim::damerau_levenshtein(&key[..key.floor_char_boundary(16)], "enabled") <= 2;
            own.only(is_slip).explain_rest(IDLE);
            own.rest().for_each(|(_, it)| it.ignore(&format!("{source}->{target}.enabled is not true")));
        }
    }
    aliases.iter().for_each(|alias| all.under(&format!("{alias}.")).explain_rest(IDLE));
    for (key, stranger) in all.only(|key| key.contains("->") || key.ends_with(".bootstrap.servers")).rest() {
        let flow = key.split('.').next().unwrap_or_default();
        let alias = flow.split("->").find(|alias| !aliases.contains(alias)).unwrap_or(flow);
        let hint = nearest(alias, aliases.iter().copied()).map(|meant| format!("; did you mean {meant}?"));
        stranger.ignore(&format!("{alias} is not in clusters{}", hint.unwrap_or_default()));
    }
    all.explain_rest(IDLE);
    if flows == 0 && !aliases.is_empty() {
        let fix = format!(
            "no flow is enabled; add a line such as {}->{}.enabled = true",
            aliases[0],
            aliases[aliases.len() - 1]
        );
        all.get("clusters").wrong(&fix);
    }
}

/// Gathers a flow's properties from all the places where MirrorMaker looks for them.
fn flow<'a>(all: &Properties<'a>, own: &Properties<'a>, aliases: [&'a str; 2], at: Setting<'a>) -> Flow<'a> {
    let shared = all.only(is_for_connecting);
    let [source, target] = aliases.map(|alias| all.under(&format!("{alias}.")).over(&shared));
    let client = |cluster: &Properties<'a>, side: &str, role: &str| {
        let layers = [
            own.under(&format!("{side}.cluster.")),
            cluster.under(role),
            own.under(role),
            own.under(&format!("{side}.{role}")),
        ];
        layers.iter().fold(cluster.clone(), Properties::below)
    };
    let consumer = client(&source, "source", "consumer.");
    let producer = client(&target, "target", "producer.").below(&own.under("producer.override."));
    let (connectors, worker) = (own.clone().over(all), own.clone().over(&target.clone().over(all)));

    let mut draft = Draft::default();
    draft.carry_word("startFrom.mirrorMaker2.group", &target.get("group.id"));
    draft.carry_word("startFrom.mirrorMaker2.offsetsTopic", &all.clone().over(&target).get("offset.storage.topic"));
    let cluster = |alias: &str, client: &Properties<'a>| {
        (alias.to_owned(), security::cluster(client, &client.get("bootstrap.servers")))
    };
    Flow {
        name: aliases.join("-to-"),
        at,
        aliases,
        clusters: [cluster(aliases[0], &consumer), cluster(aliases[1], &producer)],
        checkpoints: Some(connectors.clone()),
        heartbeats: Some(connectors.clone()),
        mirror: connectors,
        worker,
        consumer,
        producer,
        draft,
    }
}
