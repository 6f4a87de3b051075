//! The chart, the plain manifests and the examples, as Helm and Kustomize render them. No server runs.

mod chart;
mod examples;
mod generated;
