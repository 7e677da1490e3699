//! HTTP clients, kept by their settings so that connections are reused.

use std::sync::Mutex;

use http::{HeaderMap, HeaderName, HeaderValue};
use reqwest::{Client, NoProxy, Proxy};

use super::{lock, runtime, tls};
use crate::failure::Failure;

const MOST_CLIENTS: usize = 16;

#[derive(Clone, Default, PartialEq, Eq)]
pub struct Settings {
    /// Certificates to trust beside the system's, as PEM.
    pub ca: String,
    pub decompresses: bool,
    /// A WebSocket's handshake needs HTTP/1.1.
    pub is_for_upgrade: bool,
    pub proxy: Option<String>,
    pub no_proxy: String,
}

impl Settings {
    pub fn client(self) -> Result<Client, Failure> {
        static CLIENTS: Mutex<Vec<(Settings, Client)>> = Mutex::new(Vec::new());
        let mut clients = lock(&CLIENTS);
        if let Some((_, client)) = clients.iter().find(|(settings, _)| *settings == self) {
            return Ok(client.clone());
        }
        let client = self.build()?;
        clients.truncate(MOST_CLIENTS - 1);
        clients.insert(0, (self, client.clone()));
        Ok(client)
    }

    fn build(&self) -> Result<Client, Failure> {
        let runtime = runtime()?;
        let _context = runtime.enter();
        let protocols: &[_] = if self.is_for_upgrade { &["http/1.1"] } else { &["h2", "http/1.1"] };
        let mut builder = Client::builder()
            .tls_backend_preconfigured(tls::config(&self.ca, protocols)?)
            .redirect(reqwest::redirect::Policy::none())
            .gzip(self.decompresses)
            .deflate(self.decompresses)
            .brotli(self.decompresses)
            // JS reads the variables, because a worker's `process.env` is not the process's.
            .no_proxy();
        if let Some(proxy) = &self.proxy {
            builder = builder.proxy(Proxy::all(proxy)?.no_proxy(NoProxy::from_string(&self.no_proxy)));
        }
        Ok(builder.build()?)
    }
}

/// Header values are bytes, which Node shows as Latin-1.
pub fn to_headers(pairs: &[(String, String)]) -> Result<HeaderMap, Failure> {
    let mut headers = HeaderMap::new();
    for (name, value) in pairs {
        let bytes: Option<Vec<u8>> = value.chars().map(|character| u8::try_from(character).ok()).collect();
        let key = HeaderName::try_from(name)
            .map_err(|_| Failure::new("ERR_INVALID_HTTP_TOKEN", format!("{name:?} is no valid header name.")))?;
        let value = bytes.and_then(|bytes| HeaderValue::from_bytes(&bytes).ok()).ok_or_else(|| {
            Failure::new(
                "ERR_INVALID_CHAR",
                format!("The header {name:?} has a line break or another invalid character."),
            )
        })?;
        headers.try_append(key, value).map_err(|error| Failure::new("ERR_SYNC_TOO_LARGE", error))?;
    }
    Ok(headers)
}

pub fn from_headers(headers: &HeaderMap) -> Vec<(String, String)> {
    headers
        .iter()
        .map(|(name, value)| (name.to_string(), value.as_bytes().iter().copied().map(char::from).collect()))
        .collect()
}
