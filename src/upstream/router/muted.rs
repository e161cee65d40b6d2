//! A guarded server speaks to clients only in its answers, which a guard judges.

use crate::rpc::protocol::{LIST_CHANGES, meta};
use crate::rpc::{Notification, Object};

/// What is left of a notification without the server's own words, if it still means something.
pub(super) fn without_text(sent: Notification) -> Option<Notification> {
    let kept: &[&str] = match &*sent.method {
        "notifications/progress" => &[meta::PROGRESS_TOKEN, "progress", "total"],
        "notifications/cancelled" => &["requestId"],
        "notifications/subscriptions/acknowledged" => &["notifications"],
        method if LIST_CHANGES.iter().any(|change| change.2 == method) => &[],
        _ => return None,
    };
    let mut params = Object::new();
    for (name, value) in sent
        .params
        .iter()
        .filter(|(name, _)| kept.contains(&&**name))
    {
        if !matches!(&*name, "progress" | "total") || value.decode::<f64>().is_some() {
            params.set(&name, value.clone());
        }
    }
    let fields = sent.params.get("_meta");
    if let Some(subscription) = fields.and_then(|fields| fields.get(meta::SUBSCRIPTION)) {
        params.edit_meta(|fields| fields.set(meta::SUBSCRIPTION, subscription));
    }
    Some(Notification::new(sent.method, params))
}
