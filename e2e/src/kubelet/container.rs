//! Starts a container's process with its arguments, environment and volumes, in a read-only root of its own. It reads
//! the volumes' ConfigMaps and Secrets from the API server, once for each start.

use std::{
    collections::BTreeMap,
    fs,
    net::Ipv4Addr,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, bail};
use k8s_openapi::api::{
    authentication::v1::TokenRequest,
    core::v1::{ConfigMap, Container, EnvVarSource, Pod, Secret, ServiceAccount, Volume},
};
use kampa_tests::{process::Process, tools};
use kube::{Api, ResourceExt, api::PostParams};
use serde_json::json;

use super::node::Node;

/// A shell script that enters the container. It takes the root, the binary, and the binary's arguments. Each `exec`
/// keeps the process ID, so signals reach the binary.
const ENTER_SCRIPT: &str = r#"
root=$1 binary=$2
shift 2
mount --bind "$root" "$root"
for folder in usr lib lib64 dev proc; do
  if [ -e "/$folder" ]; then mkdir -p "$root/$folder" && mount --rbind "/$folder" "$root/$folder"; fi
done
touch "$root/kampa"
mount --bind "$binary" "$root/kampa"
mount -o remount,bind,ro "$root"
exec chroot "$root" /kampa "$@"
"#;

pub(super) async fn start(node: &Node, pod: &Pod, container: &Container, address: Ipv4Addr) -> Result<Process> {
    let root = node.folder.join(pod.uid().context("no UID")?);
    let namespace = pod.namespace().unwrap_or_default();
    node.dns.configure(&root, &namespace)?;
    for mount in container.volume_mounts.iter().flatten() {
        let mut volumes = pod.spec.iter().flat_map(|spec| spec.volumes.iter().flatten());
        let volume = volumes.find(|volume| volume.name == mount.name).context("no such volume")?;
        write_files(
            &root.join(mount.mount_path.trim_start_matches('/')),
            volume_files(node, pod, volume, address).await?,
        )?;
    }

    let mut env = BTreeMap::from([
        ("PATH".to_owned(), "/usr/sbin:/usr/bin:/sbin:/bin".to_owned()),
        ("HOSTNAME".into(), pod.name_any()),
        ("KUBERNETES_SERVICE_HOST".into(), "127.0.0.1".into()),
        ("KUBERNETES_SERVICE_PORT".into(), node.api_port.to_string()),
    ]);
    for variable in container.env.iter().flatten() {
        let value = match &variable.value_from {
            Some(EnvVarSource { field_ref: Some(field), .. }) => downward_field(pod, &field.field_path, address)?,
            Some(EnvVarSource { secret_key_ref: Some(key), .. }) => {
                let secret = Api::<Secret>::namespaced(node.client.clone(), &namespace).get(&key.name).await?;
                String::from_utf8(secret.data.unwrap_or_default().remove(&key.key).context("no such key")?.0)?
            }
            Some(_) => bail!("only fieldRef and secretKeyRef are supported"),
            None => variable.value.clone().unwrap_or_default(),
        };
        env.insert(variable.name.clone(), value);
    }
    // Kubernetes expands `$(NAME)` in arguments.
    let expand = |argument: &String| {
        env.iter().fold(argument.clone(), |text, (name, value)| text.replace(&format!("$({name})"), value))
    };
    if container.command.is_some() {
        bail!("the image has no program but its entry point");
    }

    let mut command = Command::new("unshare");
    command.args(["-Urm", "sh", "-ec", ENTER_SCRIPT, "enter"]).arg(&root).arg(program(container));
    command.args(container.args.iter().flatten().map(expand)).env_clear().envs(&env);
    Process::start(&mut command, &node.logs.file(&namespace, &pod.name_any()))
}

/// There are no images. The workspace's binary of the image's name is run if there is one, and otherwise `kampa`.
fn program(container: &Container) -> PathBuf {
    let name = container.image.as_deref().and_then(|image| image.rsplit('/').next()?.split(':').next());
    name.filter(|name| *name != "kampa").and_then(tools::built).unwrap_or_else(tools::kampa)
}

fn write_files(folder: &Path, files: BTreeMap<String, Vec<u8>>) -> Result<()> {
    fs::create_dir_all(folder)?;
    for (name, content) in files {
        let file = folder.join(name);
        fs::create_dir_all(file.with_file_name(""))?;
        fs::write(file, content)?;
    }
    Ok(())
}

/// A field of the downward API.
fn downward_field(pod: &Pod, path: &str, address: Ipv4Addr) -> Result<String> {
    let annotation = path.strip_prefix("metadata.annotations['").and_then(|rest| rest.strip_suffix("']"));
    Ok(match (path, annotation) {
        ("status.podIP", _) => address.to_string(),
        ("metadata.name", _) => pod.name_any(),
        ("metadata.namespace", _) => pod.namespace().unwrap_or_default(),
        (_, Some(name)) => pod.annotations().get(name).cloned().unwrap_or_default(),
        _ => bail!("the field {path} is not supported"),
    })
}

fn config_map_files(map: ConfigMap) -> BTreeMap<String, Vec<u8>> {
    let text = map.data.into_iter().flatten().map(|(key, text)| (key, text.into_bytes()));
    text.chain(map.binary_data.into_iter().flatten().map(|(key, bytes)| (key, bytes.0))).collect()
}

/// The content of each file of a volume, by its path.
async fn volume_files(node: &Node, pod: &Pod, volume: &Volume, address: Ipv4Addr) -> Result<BTreeMap<String, Vec<u8>>> {
    let namespace = pod.namespace().unwrap_or_default();
    let config_maps = Api::<ConfigMap>::namespaced(node.client.clone(), &namespace);
    if let Some(source) = &volume.config_map {
        let all = config_map_files(config_maps.get(&source.name).await?);
        let Some(items) = &source.items else { return Ok(all) };
        return items
            .iter()
            .map(|item| Ok((item.path.clone(), all.get(&item.key).context("no such key")?.clone())))
            .collect();
    }
    let mut files = BTreeMap::new();
    for source in volume.projected.as_ref().context("this kind of volume is not supported")?.sources.iter().flatten() {
        if let Some(source) = &source.config_map {
            files.extend(config_map_files(config_maps.get(&source.name).await?));
        }
        if let Some(source) = &source.secret {
            let data = Api::<Secret>::namespaced(node.client.clone(), &namespace)
                .get(&source.name)
                .await?
                .data
                .unwrap_or_default();
            for item in source.items.as_ref().context("only a Secret's chosen keys are supported")? {
                files.insert(item.path.clone(), data.get(&item.key).context("no such key")?.0.clone());
            }
        }
        for item in source.downward_api.iter().flat_map(|source| source.items.iter().flatten()) {
            files.insert(
                item.path.clone(),
                downward_field(pod, &item.field_ref.as_ref().context("no field")?.field_path, address)?.into(),
            );
        }
        if let Some(token) = &source.service_account_token {
            let account = pod.spec.as_ref().and_then(|spec| spec.service_account_name.as_deref()).unwrap_or("default");
            let request = json!({"apiVersion": "authentication.k8s.io/v1", "kind": "TokenRequest", "spec": {"expirationSeconds": 86_400}});
            let accounts = Api::<ServiceAccount>::namespaced(node.client.clone(), &namespace);
            let granted: TokenRequest =
                accounts.create_subresource("token", account, &PostParams::default(), &request).await?;
            files.insert(token.path.clone(), json!(granted)["status"]["token"].as_str().context("no token")?.into());
        }
    }
    Ok(files)
}
