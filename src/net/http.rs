//! One HTTP exchange. Redirects and retries are loops over this, in JS.

use std::path::PathBuf;
use std::time::Duration;

use http::{HeaderMap, StatusCode};
use reqwest::{Client, Request};

use super::cache;
use crate::failure::Failure;

pub struct Exchange {
    pub client: Client,
    /// The most bytes in the body, after decompression.
    pub most: usize,
    /// The longest that the server may be silent.
    pub patience: Option<Duration>,
}

pub struct Response {
    pub status: StatusCode,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Exchange {
    /// `cache` is the cache's folder, and whether bodies are decompressed, which its entries depend on.
    pub async fn run(self, request: Request, cache: Option<(PathBuf, bool)>) -> Result<Response, Failure> {
        match cache {
            Some((folder, is_decompressed)) => cache::fetch(&self, request, &folder, is_decompressed).await,
            None => self.fetch(request).await,
        }
    }

    pub(super) async fn fetch(&self, request: Request) -> Result<Response, Failure> {
        let mut response = self.patiently(self.client.execute(request)).await?;
        let mut body = Vec::new();
        while let Some(chunk) = self.patiently(response.chunk()).await? {
            self.check_size(body.len() + chunk.len())?;
            body.extend_from_slice(&chunk);
            // Decompression can go on without ever waiting, and would keep the runtime to itself.
            tokio::task::coop::consume_budget().await;
        }
        Ok(Response { status: response.status(), headers: std::mem::take(response.headers_mut()), body })
    }

    pub(super) fn check_size(&self, size: usize) -> Result<(), Failure> {
        let message = || format!("The response is larger than 'maxResponseSize', {} bytes.", self.most);
        if size <= self.most { Ok(()) } else { Err(Failure::new("ERR_SYNC_TOO_LARGE", message())) }
    }

    async fn patiently<T>(&self, step: impl Future<Output = reqwest::Result<T>>) -> Result<T, Failure> {
        let Some(patience) = self.patience else { return Ok(step.await?) };
        let silent = |_| Failure::new("ERR_SYNC_TIMEOUT", "The server was silent for too long.");
        Ok(tokio::time::timeout(patience, step).await.map_err(silent)??)
    }
}
