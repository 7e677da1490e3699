//! Opens connections: TCP, then a proxy's tunnel, then TLS.

use std::error::Error;
use std::io::{self, ErrorKind, IoSlice};
use std::pin::Pin;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::future::BoxFuture;
use http::{HeaderValue, Uri};
use hyper_util::client::legacy::connect::proxy::Tunnel;
use hyper_util::client::legacy::connect::{Connected, Connection, HttpConnector};
use hyper_util::rt::TokioIo;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::Instant;
use tokio_rustls::TlsConnector;
use tower_service::Service;

use super::lock;

type AnyError = Box<dyn Error + Send + Sync>;

trait Transport: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Transport for T {}

/// What a request can learn of the connection that it was given.
pub struct History {
    pub active_at: Mutex<Instant>,
    pub has_answered: AtomicBool,
}

pub struct Stream {
    transport: Box<dyn Transport>,
    history: Arc<History>,
    is_http2: bool,
    is_to_proxy: bool,
}

impl Stream {
    fn poll<T>(&mut self, step: impl FnOnce(Pin<&mut dyn Transport>) -> Poll<T>) -> Poll<T> {
        let poll = step(Pin::new(&mut *self.transport));
        if poll.is_ready() {
            *lock(&self.history.active_at) = Instant::now();
        }
        poll
    }
}

impl AsyncRead for Stream {
    fn poll_read(mut self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        // Many servers close without TLS's goodbye. HTTP notices by itself when a body with a length is cut short.
        self.poll(|transport| transport.poll_read(context, buffer)).map(|result| {
            result.or_else(|error| if error.kind() == ErrorKind::UnexpectedEof { Ok(()) } else { Err(error) })
        })
    }
}

impl AsyncWrite for Stream {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll(|transport| transport.poll_write(context, bytes))
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        parts: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        self.poll(|transport| transport.poll_write_vectored(context, parts))
    }

    fn is_write_vectored(&self) -> bool {
        self.transport.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.transport).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.transport).poll_shutdown(context)
    }
}

impl Connection for Stream {
    fn connected(&self) -> Connected {
        let connected = Connected::new().proxy(self.is_to_proxy).extra(Arc::clone(&self.history));
        if self.is_http2 { connected.negotiated_h2() } else { connected }
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct Proxy {
    pub address: Uri,
    pub authorization: Option<HeaderValue>,
}

#[derive(Clone)]
pub struct Connector {
    pub tls: Arc<ClientConfig>,
    pub offers_http2: bool,
    pub proxy: Option<Proxy>,
}

pub fn is_secure(address: &Uri) -> bool {
    address.scheme_str() == Some("https")
}

impl Connector {
    async fn connect(self, address: Uri) -> Result<Stream, AnyError> {
        let mut direct = Self { tls: Arc::clone(&self.tls), offers_http2: false, proxy: None };
        let mut transport: Box<dyn Transport> = match self.proxy {
            None => {
                let mut tcp = HttpConnector::new();
                tcp.enforce_http(false);
                tcp.set_nodelay(true);
                tcp.set_keepalive(Some(Duration::from_secs(15)));
                Box::new(tcp.call(address.clone()).await?.into_inner())
            }
            Some(proxy) if !is_secure(&address) => {
                return Ok(Stream { is_to_proxy: true, ..direct.call(proxy.address).await?.into_inner() });
            }
            Some(proxy) => {
                let tunnel = Tunnel::new(proxy.address, direct);
                let mut tunnel = proxy.authorization.into_iter().fold(tunnel, Tunnel::with_auth);
                tunnel.call(address.clone()).await?.into_inner().transport
            }
        };
        let mut is_http2 = false;
        if is_secure(&address) {
            let name = ServerName::try_from(address.host().unwrap_or_default().trim_matches(['[', ']']).to_owned())?;
            let protocols = [b"h2".to_vec(), b"http/1.1".to_vec()][usize::from(!self.offers_http2)..].to_vec();
            let secured = TlsConnector::from(self.tls).with_alpn(protocols).connect(name, transport).await?;
            is_http2 = secured.get_ref().1.alpn_protocol() == Some(b"h2");
            transport = Box::new(secured);
        }
        let history = Arc::new(History { active_at: Instant::now().into(), has_answered: false.into() });
        Ok(Stream { transport, history, is_http2, is_to_proxy: false })
    }
}

impl Service<Uri> for Connector {
    type Response = TokioIo<Stream>;
    type Error = AnyError;
    type Future = BoxFuture<'static, Result<Self::Response, AnyError>>;

    fn poll_ready(&mut self, _: &mut Context) -> Poll<Result<(), AnyError>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, address: Uri) -> Self::Future {
        let connector = self.clone();
        Box::pin(async move { connector.connect(address).await.map(TokioIo::new) })
    }
}
