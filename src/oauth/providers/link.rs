//! What is kept of a user's sign-in at one provider. A member added to these records needs a
//! default, since stores hold records without it.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::oauth::seal::mac;
use crate::oidc::{Tokens, unix_time};
use crate::secret::hex;

/// Sets these identities apart from those of keys and of other issuers' tokens.
pub const USER_PREFIX: &str = "person-";

/// Where an address that the provider does not vouch for is kept, so that no rule for `email` finds it.
pub(super) const UNVERIFIED_EMAIL: &str = "unverified_email";

pub type Claims = Map<String, Value>;

/// A user's standing with one provider.
#[derive(Clone, Serialize, Deserialize)]
pub struct Link {
    /// So that its tokens are not sent to another host that is given the provider's name.
    pub(super) issuer: String,
    pub(super) signed_in_at: u64,
    pub profile: Profile,
    pub tokens: Tokens,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    /// Unlike a login, it is never given to someone else.
    pub(super) id: String,
    pub subject: String,
    pub github_login: Option<String>,
    pub org: Option<String>,
    /// Those of the teams that the rules name which the user is in, in lower case.
    #[serde(default)]
    pub teams: Vec<String>,
    /// Of the latest ID token.
    #[serde(default)]
    pub(super) stated: Claims,
    /// It counts only once it has been confirmed, since an ID token alone may be half of the claims.
    #[serde(default)]
    pub(super) renewal: Option<Renewal>,
    /// What the UserInfo endpoint last said, if it had to be asked.
    #[serde(default)]
    pub(super) user_info: Claims,
    /// When GitHub last vouched for all this, or `stated` was stated, in seconds since the epoch.
    #[serde(default)]
    pub(super) confirmed_at: u64,
}

/// What an OIDC provider said of the user when it last renewed their token.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) enum Renewal {
    Stated(Claims),
    /// It sent no ID token.
    Silent,
    /// Its ID token could not be verified, perhaps only because its keys could not be fetched.
    Unverified,
}

impl Link {
    pub fn with_profile(&self, profile: Profile) -> Self {
        Self {
            profile,
            ..self.clone()
        }
    }

    /// The caller's identity. It is safe in a path, whatever the provider calls the user.
    pub fn user(&self) -> String {
        let tag = mac(self.issuer.as_bytes(), self.profile.id.as_bytes());
        format!("{USER_PREFIX}{}", hex(&tag.as_ref()[..16]))
    }
}

impl Profile {
    /// What rules are matched against.
    pub fn claims(&self) -> Claims {
        let own = match &self.github_login {
            Some(login) => vec![
                ("login", Some(login)),
                ("id", Some(&self.id)),
                ("org", self.org.as_ref()),
            ],
            None => vec![("sub", Some(&self.subject))],
        };
        let own = own
            .into_iter()
            .filter_map(|(name, value)| Some((name.to_owned(), value?.as_str().into())));
        let given = self.stated.iter().chain(&self.user_info);
        given
            .map(|(name, value)| (name.clone(), value.clone()))
            .chain(own)
            .collect()
    }

    pub(super) fn if_confirmed_within(&self, age: Duration) -> Option<&Self> {
        (unix_time().as_secs().saturating_sub(self.confirmed_at) <= age.as_secs()).then_some(self)
    }

    /// What an operator may know the user by, besides the subject. No access depends on these.
    pub fn names(&self) -> Vec<String> {
        let claims = self.claims();
        let names = ["login", "email", UNVERIFIED_EMAIL, "preferred_username"].into_iter();
        names
            .filter_map(|claim| claims.get(claim)?.as_str().map(Into::into))
            .collect()
    }

    pub fn is_called(&self, name: &str) -> bool {
        self.subject == name
            || self
                .names()
                .iter()
                .any(|known| known.eq_ignore_ascii_case(name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_old_answer_stands_only_for_so_long() {
        let now = unix_time().as_secs();
        // The last is a record from before this was kept.
        for (confirmed_at, stands) in [(now - 60, true), (now - 3601, false), (0, false)] {
            let profile = Profile {
                confirmed_at,
                ..Profile::default()
            };
            assert_eq!(
                profile
                    .if_confirmed_within(Duration::from_secs(3600))
                    .is_some(),
                stands
            );
        }
    }
}
