//! Network clients on one tokio runtime, which starts at first use.
//!
//! The runtime's thread does the I/O. A caller waits for it as for a worker: on a signal, in slices.

use std::error::Error;
use std::future::pending;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rustls::CertificateError;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

use crate::failure::{Failure, code_of};
use crate::shm::{Signal, Spinner, Wait};

mod cache;
pub mod client;
pub mod http;
mod matching;
mod tls;
pub mod websocket;

/// A start that fails, for want of descriptors or threads, is tried again by the next caller.
fn runtime() -> Result<Handle, Failure> {
    static RUNTIME: Mutex<Option<Handle>> = Mutex::new(None);
    let mut started = lock(&RUNTIME);
    if let Some(handle) = &*started {
        return Ok(handle.clone());
    }
    // The thread is ours, because tokio panics if it cannot start one.
    let runtime = tokio::runtime::Builder::new_current_thread().thread_name("unawait-dns").enable_all().build()?;
    let handle = runtime.handle().clone();
    std::thread::Builder::new().name("unawait-net".into()).spawn(move || runtime.block_on(pending::<()>()))?;
    Ok(started.insert(handle).clone())
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A value that the runtime changes and a caller waits on.
#[derive(Default)]
struct Watched<T> {
    value: Mutex<T>,
    /// Spinning on this count leaves the lock to the writer.
    changes: AtomicU32,
    signal: AtomicU32,
}

impl<T> Watched<T> {
    fn change<R>(&self, action: impl FnOnce(&mut T) -> R) -> R {
        let result = action(&mut lock(&self.value));
        self.changes.fetch_add(1, Release);
        Signal(&self.signal).notify();
        result
    }

    /// Tries `take`, and once more after waiting for a change.
    fn wait<R>(&self, wait: Wait, spinner: &mut Spinner, mut take: impl FnMut(&mut T) -> Option<R>) -> Option<R> {
        let seen = self.changes.load(Acquire);
        let first = take(&mut lock(&self.value));
        first.or_else(|| {
            Signal(&self.signal).wait(wait, spinner, || self.changes.load(Acquire) != seen);
            take(&mut lock(&self.value))
        })
    }
}

/// A future that runs on the runtime. Dropping it cancels the future.
pub struct Job<T> {
    outcome: Arc<Watched<Option<Result<T, Failure>>>>,
    task: JoinHandle<()>,
}

impl<T: Send + 'static> Job<T> {
    pub fn start(future: impl Future<Output = Result<T, Failure>> + Send + 'static) -> Result<Self, Failure> {
        let outcome = Arc::new(Watched::default());
        let slot = Arc::clone(&outcome);
        let task = runtime()?.spawn(async move {
            let result = future.await;
            slot.change(|outcome| *outcome = Some(result));
        });
        Ok(Self { outcome, task })
    }

    pub fn wait(&self, wait: Wait, spinner: &mut Spinner) -> Result<Option<T>, Failure> {
        let had_ended = self.task.is_finished();
        match self.outcome.wait(wait, spinner, Option::take) {
            None if had_ended => Err(Failure::new("ERR_SYNC_INTERNAL", "A network task ended without a result.")),
            outcome => outcome.transpose(),
        }
    }
}

impl<T> Drop for Job<T> {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// The error and its causes. An `io::Error` skips what it wraps when asked for its source.
fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| match error.downcast_ref::<std::io::Error>() {
        Some(wrapper) => wrapper.get_ref().map(|inner| inner as _),
        None => error.source(),
    })
}

fn tls_code(error: &rustls::Error) -> &'static str {
    use CertificateError::*;
    match error {
        rustls::Error::InvalidCertificate(Expired | ExpiredContext { .. }) => "CERT_HAS_EXPIRED",
        rustls::Error::InvalidCertificate(NotValidYet | NotValidYetContext { .. }) => "CERT_NOT_YET_VALID",
        rustls::Error::InvalidCertificate(NotValidForName | NotValidForNameContext { .. }) => {
            "ERR_TLS_CERT_ALTNAME_INVALID"
        }
        rustls::Error::InvalidCertificate(_) => "UNABLE_TO_VERIFY_LEAF_SIGNATURE",
        rustls::Error::Other(other) => other.0.downcast_ref().and_then(code_of).unwrap_or("EPROTO"),
        _ => "EPROTO",
    }
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        let error = error.without_url();
        let typed = causes(&error).find_map(|cause| {
            cause.downcast_ref().map(tls_code).or_else(|| cause.downcast_ref::<std::io::Error>().and_then(code_of))
        });
        // hyper tells these apart only by their text.
        let says = |text: &str| causes(&error).any(|cause| cause.to_string().contains(text));
        let code = match typed {
            _ if says("dns error") => "ENOTFOUND",
            Some(code) => code,
            None if error.is_builder() => "ERR_INVALID_ARG_VALUE",
            None if says("connection closed") || says("stream error") => "ECONNRESET",
            None if error.is_decode() => "Z_DATA_ERROR",
            None => "ERR_SYNC_PROTOCOL",
        };
        Self::new(code, format!("{code}: {}", causes(&error).last().unwrap_or(&error)))
    }
}
