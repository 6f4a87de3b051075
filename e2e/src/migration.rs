//! Steps through the example of a migration, `deploy/examples/migration`, in a scratch copy. It needs no cluster.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use kampa_setup::kubernetes_tool;
use kampa_tests::{
    process::{self, output},
    tools::repository,
};
use serde_json::Value;

/// A copy of the example, as a user's Git repository would have it.
pub struct Repository(PathBuf);

impl Repository {
    pub fn with_example() -> Self {
        let folder = process::scratch("git");
        output(Command::new("cp").arg("-R").arg(repository().join("deploy/examples/migration")).arg(&folder)).unwrap();
        Self(folder)
    }

    /// The root of the repository, which has the example as `migration`.
    pub fn folder(&self) -> &Path {
        &self.0
    }

    /// Points the overlays `live/old` and `live/new` at a step, as a commit would. Returns the manifests that Kustomize
    /// then renders for the ArgoCD Application in `file`.
    pub fn commit(&self, step: &str, file: &str) -> String {
        for side in ["old", "new"] {
            fs::write(
                self.0.join(format!("migration/live/{side}/kustomization.yaml")),
                format!("resources: [../../{step}/{side}]"),
            )
            .unwrap();
        }
        let application: Value =
            serde_saphyr::from_str(&fs::read_to_string(self.0.join("migration/argocd").join(file)).unwrap()).unwrap();
        let path = self.0.join(application["spec"]["source"]["path"].as_str().unwrap());
        output(kubernetes_tool("kubectl").unwrap().arg("kustomize").arg(path)).unwrap()
    }
}
