//! A client's request for a page after the first. One that would lead back to itself ends the list.

use crate::rpc::paging::{drop_known, next_cursor};
use crate::rpc::{Json, Object, Outcome, Request};
use crate::upstream::Call;

pub(super) fn is_asked_by(request: &Request) -> bool {
    request.method.ends_with("/list") && request.params.get("cursor").is_some()
}

pub(super) async fn get<F>(mut call: Box<Call>, send: impl Fn(Box<Call>) -> F) -> Outcome
where
    F: Future<Output = Outcome>,
{
    let response = send(call.clone()).await?;
    let cursor = call.request.params.remove("cursor");
    let cursor = cursor.as_ref().and_then(Json::string);
    let leads_here = |page: &Object| next_cursor(page).is_some_and(|next| next.string() == cursor);
    if !response.result().is_some_and(|page| leads_here(&page)) {
        return Ok(response);
    }
    // The client has had the first page, which the server may just have sent again.
    let first = send(call).await.ok().and_then(|first| first.result());
    Ok(response.edit_result(|page| {
        page.remove("nextCursor");
        for (key, known) in first.iter().flat_map(Object::iter) {
            if let Some((known, mut items)) =
                known.items().zip(page.get(&key).and_then(Json::items))
            {
                drop_known(&mut items, &known);
                page.set(&key, Json::list(items));
            }
        }
    }))
}
