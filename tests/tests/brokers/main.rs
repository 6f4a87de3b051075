//! Every test that needs brokers and no Kubernetes. They are one program, so that they can share clusters.

mod faults;
mod flink;
mod foreign;
mod lanes;
mod monitoring;
mod offsets;
mod relay;
mod routes;
mod security;
