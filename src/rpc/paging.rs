//! Reading a list that comes in pages.

use super::{Fault, Json, Object, Outcome};

const MAX_PAGES: usize = 1000;
const MAX_LIST_BYTES: usize = 64 << 20;

/// The items under `key` of every page. `page` makes one request with the given `params`.
pub async fn read_all_pages<F>(key: &str, page: impl Fn(Object) -> F) -> Result<Vec<Json>, Fault>
where
    F: Future<Output = Outcome>,
{
    let mut items = Vec::new();
    let mut params = Object::new();
    let mut bytes = 0;
    for _ in 0..MAX_PAGES {
        let result = page(params).await?.into_result()?;
        let listed = result.get(key).unwrap_or(&Json::NULL).clone();
        bytes += listed.text().len();
        if bytes > MAX_LIST_BYTES {
            break;
        }
        items.extend(listed.items().unwrap_or_default());
        match result
            .get("nextCursor")
            .filter(|next| next.string().is_some_and(|next| !next.is_empty()))
        {
            Some(cursor) => params = Object::new().with("cursor", cursor.clone()),
            None => return Ok(items),
        }
    }
    Err(Fault::unavailable(format!(
        "its list of {key} is longer than {MAX_PAGES} pages or {MAX_LIST_BYTES} bytes"
    )))
}
