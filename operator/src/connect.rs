//! Makes the client of the API server, with the proxy that kubectl would use. It reads the environment.

use std::{env, net::IpAddr};

use kube::{Client, Config};

/// Unlike kube on its own, this takes a proxy without a scheme, and keeps a proxy from the environment off loopback.
pub fn client(mut config: Config) -> Result<Client, kube::Error> {
    if let Some(proxy) = config.proxy_url.take() {
        let is_named_by = |variable| env::var(variable).is_ok_and(|url| url.parse().ok().as_ref() == Some(&proxy));
        let is_from_environment = ["HTTPS_PROXY", "https_proxy"].into_iter().any(is_named_by);
        config.proxy_url = match proxy.scheme() {
            _ if is_from_environment && config.cluster_url.host().is_some_and(is_loopback) => None,
            None => format!("http://{proxy}").parse().ok(),
            Some(_) => Some(proxy),
        };
    }
    Client::try_from(config).map_err(|error| match error {
        // kube's own message has the proxy's URL, with any password.
        kube::Error::ProxyProtocolUnsupported { .. } => {
            kube::Error::Service("the proxy's URL must begin with http, https or socks5".into())
        }
        other => other,
    })
}

fn is_loopback(host: &str) -> bool {
    host == "localhost" || host.trim_matches(['[', ']']).parse().is_ok_and(|address: IpAddr| address.is_loopback())
}
