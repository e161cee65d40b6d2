//! Microsoft Entra's federated credentials: the job's token is the application's client assertion.

use futures_util::future::BoxFuture;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;

use super::{ClientAuth, Exchange, Failure, JWT_ASSERTION, Provider, Token, access_token};

const AUDIENCE: &str = "api://AzureADTokenExchange";
const SCOPE: &str = "https://cognitiveservices.azure.com/.default";
/// A tenant is an ID or a domain.
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.');

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Azure {
    azure_tenant_id: String,
    azure_client_id: String,
    azure_scope: Option<String>,
    azure_cloud: Option<String>,
}

impl Azure {
    fn token_url(&self) -> String {
        let host = match self.azure_cloud.as_deref() {
            Some("usgovernment") => "login.microsoftonline.us",
            Some("china") => "login.chinacloudapi.cn",
            _ => "login.microsoftonline.com",
        };
        let tenant = utf8_percent_encode(&self.azure_tenant_id, ESCAPED);
        format!("https://{host}/{tenant}/oauth2/v2.0/token")
    }
}

impl Provider for Azure {
    fn obtain<'call>(
        &'call self,
        exchange: &'call Exchange,
    ) -> BoxFuture<'call, Result<Token, Failure>> {
        Box::pin(async {
            let entra = exchange.token_service("Microsoft Entra", &self.token_url())?;
            let assertion = exchange.job_token(AUDIENCE).await?;
            let fields = [
                ("grant_type", "client_credentials"),
                ("client_id", &self.azure_client_id),
                ("client_assertion_type", JWT_ASSERTION),
                ("client_assertion", assertion.expose()),
                ("client_info", "1"),
                (
                    "scope",
                    self.azure_scope
                        .as_deref()
                        .filter(|scope| !scope.is_empty())
                        .unwrap_or(SCOPE),
                ),
            ];
            access_token(&entra, None, &ClientAuth::None, &fields).await
        })
    }

    fn advice(&self) -> &'static str {
        "`auth.azureScope`, and the roles that the application has"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_endpoint_is_the_tenants_in_its_cloud() {
        for (tenant, cloud, start) in [
            (
                "acme.example",
                None,
                "https://login.microsoftonline.com/acme.example",
            ),
            (
                "a-1/b",
                Some("usgovernment"),
                "https://login.microsoftonline.us/a-1%2Fb",
            ),
        ] {
            let settings = serde_json::json!({ "azureTenantId": tenant, "azureClientId": "c", "azureCloud": cloud });
            let azure: Azure = serde_json::from_value(settings).unwrap();
            assert_eq!(azure.token_url(), format!("{start}/oauth2/v2.0/token"));
        }
    }
}
