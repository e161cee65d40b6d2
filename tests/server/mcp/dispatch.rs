//! From a request to its response, whatever the transport.

use std::sync::Arc;

use serde_json::{Value, json};
use tokio_util::sync::CancellationToken;

use super::call::Call;
use super::message::{
    CLIENT_CAPABILITIES, Early, Fault, INVALID_PARAMS, INVALID_REQUEST, METHOD_NOT_FOUND, Message,
    Outcome, PROTOCOL_VERSION, SERVER_INFO, SUBSCRIPTION_ID, UNSUPPORTED_VERSION, text,
};
use super::{
    Era, HANDSHAKE_VERSIONS, Listener, STATELESS_VERSION, Server, prompts, resources, tools,
};

const INSTRUCTIONS: &str = "Use this server in tests only.";
const CACHEABLE: [&str; 6] = [
    "server/discover",
    "tools/list",
    "prompts/list",
    "resources/list",
    "resources/templates/list",
    "resources/read",
];

pub struct Response {
    pub text: String,
    pub error_code: Option<i64>,
}

pub fn is_stateless(server: &Server, message: &Message) -> bool {
    match server.options.era {
        Era::Handshake => false,
        Era::Stateless => true,
        Era::Both => {
            message.method == "server/discover" || !message.meta(PROTOCOL_VERSION).is_null()
        }
    }
}

/// Resolves to `None` if the call is cancelled, which it can be as soon as this returns.
pub fn start(call: Call) -> impl Future<Output = Option<Response>> + Send {
    let key = call.message.id.clone().unwrap_or_default().to_string();
    let cancelled = CancellationToken::new();
    call.session
        .running
        .lock()
        .insert(key.clone(), cancelled.clone());
    async move {
        if call.server.options.silent {
            std::future::pending::<()>().await;
        }
        let outcome = tokio::select! {
            biased;
            outcome = route(&call) => outcome,
            () = cancelled.cancelled() => return None,
        };
        call.session.running.lock().remove(&key);
        Some(respond(&call, outcome))
    }
}

fn respond(call: &Call, outcome: Outcome) -> Response {
    let result = match outcome {
        Ok(mut result) if call.stateless => {
            result["resultType"] = "complete".into();
            if CACHEABLE.contains(&call.message.method.as_str()) {
                result["ttlMs"] = 0.into();
                result["cacheScope"] = "private".into();
            }
            result.to_string()
        }
        Ok(result) | Err(Early::InputRequired(result)) => result.to_string(),
        Err(Early::Verbatim(result)) => result,
        Err(Early::Fault(Fault(error))) => {
            return Response {
                text: call.message.respond("error", &error),
                error_code: error["code"].as_i64(),
            };
        }
    };
    Response {
        text: call.message.respond("result", result),
        error_code: None,
    }
}

async fn route(call: &Call) -> Outcome {
    let (method, params) = (call.message.method.as_str(), &call.message.params);
    if call.stateless {
        check_meta(&call.server, &call.message)?;
    } else if !matches!(method, "initialize" | "ping" | "server/discover")
        && call.session.client.lock().is_none()
    {
        return Err(Fault::new(INVALID_REQUEST, "initialize comes first").into());
    }
    if let Some(file) = &call.server.options.github
        && let Some(outcome) = super::github::serve(call, file).await
    {
        return outcome;
    }
    match (method, call.stateless) {
        ("initialize", false) => initialize(call),
        ("ping", false) => Ok(json!({})),
        ("logging/setLevel", false) => {
            *call.session.log_level.lock() = Some(text(&params["level"]).into());
            Ok(json!({}))
        }
        ("resources/subscribe", false) => {
            call.session
                .subscriptions
                .lock()
                .insert(text(&params["uri"]).into());
            Ok(json!({}))
        }
        ("resources/unsubscribe", false) => {
            call.session
                .subscriptions
                .lock()
                .remove(text(&params["uri"]));
            Ok(json!({}))
        }
        ("server/discover", true) => Ok(json!({
            "supportedVersions": versions(&call.server),
            "capabilities": capabilities(),
            "instructions": INSTRUCTIONS,
            "_meta": {SERVER_INFO: server_info()},
        })),
        ("subscriptions/listen", true) => listen(call).await,
        ("tools/list", _) => Ok(tools::list(call)),
        ("tools/call", _) => tools::call(call).await,
        ("prompts/list", _) => Ok(prompts::list()),
        ("prompts/get", _) => prompts::get(call).await,
        ("completion/complete", _) => Ok(prompts::complete(params)),
        ("resources/list", _) => Ok(resources::list()),
        ("resources/templates/list", _) => Ok(resources::templates()),
        ("resources/read", _) => resources::read(call),
        ("test/mirror", _) => Err(Early::Verbatim(
            call.message.raw("params").unwrap_or("{}").into(),
        )),
        ("test/result", _) => Err(Early::Verbatim(
            call.message.raw_param("result").unwrap_or("{}").into(),
        )),
        ("test/error", _) => Err(Fault(params["error"].clone()).into()),
        _ => Err(Fault::new(METHOD_NOT_FOUND, format!("no method {method}")).into()),
    }
}

fn check_meta(server: &Server, message: &Message) -> Result<(), Fault> {
    let unsupported = |requested: &Value| {
        Fault::new(UNSUPPORTED_VERSION, "unsupported protocol version")
            .with_data(json!({"supported": versions(server), "requested": requested}))
    };
    let version = message.meta(PROTOCOL_VERSION);
    if version.is_null() && message.method == "initialize" {
        Err(unsupported(&message.params["protocolVersion"]))
    } else if !version.is_string() || !message.meta(CLIENT_CAPABILITIES).is_object() {
        Err(Fault::new(
            INVALID_PARAMS,
            "_meta needs the protocol version and the client's capabilities",
        ))
    } else if version != STATELESS_VERSION {
        Err(unsupported(version))
    } else {
        Ok(())
    }
}

fn initialize(call: &Call) -> Outcome {
    let mut client = call.session.client.lock();
    if client.is_some() && call.server.options.flavour != super::Flavour::Plain {
        return Err(Fault::new(INVALID_REQUEST, "already initialized").into());
    }
    *client = Some(call.message.params.clone());
    let wanted = text(&call.message.params["protocolVersion"]);
    let agreed = if HANDSHAKE_VERSIONS.contains(&wanted) {
        wanted
    } else {
        HANDSHAKE_VERSIONS[0]
    };
    Ok(json!({
        "protocolVersion": call.server.options.protocol_version.as_deref().unwrap_or(agreed),
        "capabilities": capabilities(),
        "serverInfo": server_info(),
        "instructions": INSTRUCTIONS,
    }))
}

async fn listen(call: &Call) -> Outcome {
    let Some(sink) = call.sink.clone() else {
        return Err(Fault::new(METHOD_NOT_FOUND, "this transport has no streams").into());
    };
    let (id, filter) = (
        call.message.id.clone().unwrap_or_default(),
        call.message.params["notifications"].clone(),
    );
    let acknowledged = json!({"_meta": {SUBSCRIPTION_ID: id}, "notifications": filter});
    call.notify("notifications/subscriptions/acknowledged", &acknowledged)
        .await;
    let open = Arc::new(());
    call.server.listeners.lock().push(Listener {
        id,
        filter,
        sink,
        open: Arc::downgrade(&open),
    });
    std::future::pending().await
}

fn versions(server: &Server) -> Vec<&'static str> {
    let older = HANDSHAKE_VERSIONS
        .into_iter()
        .filter(|_| server.options.era == Era::Both);
    std::iter::once(STATELESS_VERSION).chain(older).collect()
}

fn capabilities() -> Value {
    json!({
        "tools": {"listChanged": true},
        "prompts": {"listChanged": true},
        "resources": {"listChanged": true, "subscribe": true},
        "logging": {},
        "completions": {},
    })
}

fn server_info() -> Value {
    json!({"name": "test-server", "version": "1.0.0"})
}
