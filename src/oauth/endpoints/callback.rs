//! `GET /oauth/callback/{provider}`: on to the next provider, or back to the client with a code.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::anyhow;
use http::request::Parts;
use serde::{Deserialize, Serialize};

use super::flow::{Asked, Away, STEP_LIFETIME, lost, new_state};
use super::pages;
use super::params::Params;
use super::reply::{self, Reply};
use crate::oauth::AuthServer;
use crate::oauth::codes::Code;
use crate::oauth::error::{Refusal, Result};
use crate::oauth::grants::Terms;
use crate::oauth::providers::{Link, Provider, Visit};
use crate::oauth::records::Record;
use crate::oauth::store::Table;
use crate::secret::excerpt;

const MAX_QUOTED_CHARS: usize = 600;

/// What the earlier providers of a chain gave, stored under the next one's `state`.
#[derive(Serialize, Deserialize)]
struct Partial {
    user: String,
    links: BTreeMap<String, Link>,
}

impl Record for Partial {
    const TABLE: Table = Table {
        name: "sign-ins",
        capacity: 10_000,
    };
    const LIFETIME: Duration = STEP_LIFETIME;
}

impl AuthServer {
    pub(super) async fn callback(
        &self,
        name: &str,
        head: &Parts,
        params: &Params,
    ) -> Result<Reply> {
        let mut providers = self.providers.iter();
        let index = providers.position(|provider| provider.name == name);
        let index = index.ok_or_else(lost)?;
        let state = params.get("state").ok_or_else(lost)?;
        let Away { asked, visit } = self.back_from(&self.providers[index], state, &head.headers)?;

        let mut reply = match self.accept(index, state, params, &visit).await {
            Ok(partial) => match self.providers.get(index + 1) {
                Some(next) => self.go_on(next, &partial, asked, head).await?,
                None => self.finish(partial, asked).await?,
            },
            // The page says why, which the client could not; its link lets the client stop waiting.
            Err(refusal) => {
                if refusal.is_denial() {
                    log::warn!("sign-in: refused at `{name}`: {refusal}");
                }
                let way_back = self.way_back(&asked, ("error", refusal.code))?;
                pages::refusal(&refusal, Some(&way_back))
            }
        };
        self.set_cookie(&mut reply, state, "")?;
        Ok(reply)
    }

    async fn accept(
        &self,
        index: usize,
        state: &str,
        params: &Params,
        visit: &Visit,
    ) -> Result<Partial> {
        let provider = &self.providers[index];
        let earlier = match index {
            0 => None,
            _ => Some(self.records.take(state).await?.ok_or_else(lost)?),
        };
        let code = code_from(provider, params)?;
        let link = provider.sign_in(code, params.get("iss"), visit).await?;
        let mut partial = match earlier {
            Some(partial) => partial,
            None => {
                let user = link.user();
                self.sign_ins.count(&user)?;
                let links = BTreeMap::new();
                Partial { user, links }
            }
        };
        let (user, name, subject) = (&partial.user, &provider.name, &link.profile.subject);
        log::info!(
            "sign-in: {user} is {subject:?} at `{name}`, known as {:?}",
            link.profile.names()
        );
        partial.links.insert(name.clone(), link);
        Ok(partial)
    }

    async fn go_on(
        &self,
        next: &Provider,
        partial: &Partial,
        asked: Asked,
        head: &Parts,
    ) -> Result<Reply> {
        let state = new_state();
        self.records.insert(&state, partial).await?;
        self.send_to(next, &state, asked, &head.headers).await
    }

    async fn finish(&self, Partial { user, links }: Partial, asked: Asked) -> Result<Reply> {
        self.accounts.sign_in(&user, &links).await?;
        let opened = self.access.servers_of(&Vec::from_iter(links.into_values()));
        if !self
            .resources
            .servers_of(&asked.resource)
            .iter()
            .any(|server| opened.allows(server))
        {
            log::warn!("sign-in: no `access` rule opens to {user} a server that was asked for");
        }
        let code = Code {
            terms: Terms {
                user,
                client: asked.client.clone(),
                resource: asked.resource.clone(),
                scope: asked.scope.clone(),
            },
            redirect_uri: asked.redirect_uri.clone(),
            challenge: asked.challenge.clone(),
            grant: None,
        };
        let code = self.issue_code(&code).await?;
        reply::redirect(&self.way_back(&asked, ("code", &code))?)
    }
}

fn code_from<'a>(provider: &Provider, params: &'a Params) -> Result<&'a str> {
    let Some(error) = params.get("error") else {
        return params.require("code");
    };
    let said = [error, params.get("error_description").unwrap_or_default()];
    let [error, description] = said.map(|text| excerpt(text, MAX_QUOTED_CHARS));
    let reason = anyhow!(
        "provider `{}` answered {error:?}: {description:?}",
        provider.name
    );
    if error != "access_denied" {
        return Err(reason.into());
    }
    log::info!("sign-in: {reason}");
    Err(Refusal::denied(format!(
        "The sign-in was cancelled or refused at {}. To try again, start from your application.",
        provider.host()
    )))
}
