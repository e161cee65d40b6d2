//! Every kind of server behind one gateway, and a client of each era for each.

use clap::ValueEnum;
use serde_json::{Value, json};

use super::{Client, Era, Flavour, Gateway, Options, Upstream, stdio_server};

pub const CLIENT_ERAS: [Era; 2] = [Era::Handshake, Era::Stateless];

pub struct Pairs {
    pub gateway: Gateway,
    servers: Vec<(String, Era)>,
    _upstreams: Vec<Upstream>,
}

pub struct Pair {
    /// Unique, such as `Stateless>handshake-stdio`.
    pub name: String,
    pub client: Client,
    pub server_era: Era,
}

impl Pairs {
    pub async fn start() -> Self {
        Self::with(json!({}), None).await
    }

    /// `settings` go under `gateway`. With a seed, the servers cut their output at random.
    pub async fn with(settings: Value, chunk_seed: Option<u64>) -> Self {
        let (mut config, mut servers, mut upstreams) = (json!({}), Vec::new(), Vec::new());
        for &era in Era::value_variants() {
            let legacy = (era == Era::Handshake).then_some(Flavour::LegacySse);
            for flavour in [Flavour::Json, Flavour::Sse].into_iter().chain(legacy) {
                let options = Options {
                    era,
                    flavour,
                    chunk_seed,
                    page_size: Some(20),
                    ..Options::default()
                };
                let upstream = Upstream::with(options).await;
                let name = format!("{}-{}", flag(era), flag(flavour));
                config[&name] = upstream.config();
                servers.push((name, era));
                upstreams.push(upstream);
            }
            let (era_flag, seed) = (
                flag(era),
                chunk_seed.map(|seed| format!("--chunk-seed={seed}")),
            );
            let mut flags = vec!["--era", &era_flag, "--page-size=20"];
            flags.extend(seed.as_deref());
            let name = format!("{era_flag}-stdio");
            config[&name] = stdio_server(&flags);
            servers.push((name, era));
        }
        Self {
            gateway: Gateway::serving_with(config, settings).await,
            servers,
            _upstreams: upstreams,
        }
    }

    pub fn server_names(&self) -> impl Iterator<Item = &str> {
        self.servers.iter().map(|(name, _)| name.as_str())
    }

    /// The last pair that a failing test printed is the one that failed.
    pub async fn each(&self, check: impl AsyncFn(Pair)) {
        for (server, server_era) in &self.servers {
            for era in CLIENT_ERAS {
                let name = format!("{era:?}>{server}");
                eprintln!("{name}");
                let client = self.gateway.client_in(era, server).await;
                check(Pair {
                    name,
                    client,
                    server_era: *server_era,
                })
                .await;
            }
        }
    }
}

fn flag(value: impl ValueEnum) -> String {
    value.to_possible_value().unwrap().get_name().into()
}
