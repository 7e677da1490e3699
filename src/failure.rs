//! An error with the code that Node would give it.

use std::io::{self, ErrorKind};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Failure {
    pub code: &'static str,
    pub message: String,
}

impl Failure {
    pub fn new(code: &'static str, message: impl ToString) -> Self {
        Self { code, message: message.to_string() }
    }
}

pub fn code_of(error: &io::Error) -> Option<&'static str> {
    Some(match (error.raw_os_error().filter(|_| cfg!(unix)), error.kind()) {
        (Some(libc::EPERM), _) => "EPERM",
        (Some(libc::EMFILE), _) => "EMFILE",
        (Some(libc::ENFILE), _) => "ENFILE",
        (Some(libc::ENOEXEC), _) => "ENOEXEC",
        // On Windows this is a working directory that is missing.
        (_, ErrorKind::NotADirectory) if cfg!(windows) => "ENOENT",
        (_, ErrorKind::NotFound) => "ENOENT",
        (_, ErrorKind::PermissionDenied) => "EACCES",
        (_, ErrorKind::NotADirectory) => "ENOTDIR",
        (_, ErrorKind::ArgumentListTooLong) => "E2BIG",
        (_, ErrorKind::OutOfMemory) => "ENOMEM",
        (_, ErrorKind::WouldBlock) => "EAGAIN",
        (_, ErrorKind::BrokenPipe) => "EPIPE",
        (_, ErrorKind::ConnectionRefused) => "ECONNREFUSED",
        (_, ErrorKind::ConnectionReset | ErrorKind::UnexpectedEof) => "ECONNRESET",
        (_, ErrorKind::ConnectionAborted) => "ECONNABORTED",
        (_, ErrorKind::HostUnreachable) => "EHOSTUNREACH",
        (_, ErrorKind::NetworkUnreachable) => "ENETUNREACH",
        (_, ErrorKind::AddrNotAvailable) => "EADDRNOTAVAIL",
        (_, ErrorKind::TimedOut) => "ETIMEDOUT",
        _ => return None,
    })
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::new(code_of(&error).unwrap_or("EINVAL"), error)
    }
}

impl From<std::collections::TryReserveError> for Failure {
    fn from(_: std::collections::TryReserveError) -> Self {
        Self::new("ERR_SYNC_TOO_LARGE", "There is not enough memory for the data.")
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Failure {}
