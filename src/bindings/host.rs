//! Functions of the Node executable that Node-API 9 does not offer.
//!
//! They are looked up by name, so that the addon still loads where one is missing. JS reaches them
//! only on Node itself: other runtimes export stubs under the same names, which abort.
#![allow(unsafe_code)]

#[cfg(unix)]
use libloading::os::unix::Library;
#[cfg(windows)]
use libloading::os::windows::Library;

/// # Safety
/// `F` must be the function's type.
pub unsafe fn function<F: Copy>(name: &str) -> Option<F> {
    #[cfg(unix)]
    let node = Library::this();
    #[cfg(windows)]
    let node = Library::this().ok()?;
    // SAFETY: the caller vouches for the type, and the executable is never unloaded.
    unsafe { node.get::<F>(name) }.ok().map(|symbol| *symbol)
}
