//! What the dynamic linker knows: our own file, and functions of Node that Node-API 9 does not offer.
//!
//! The functions are looked up by name, so that the addon still loads where one is missing. JS reaches them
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

/// Node-API only knows `module.filename`, which a bundler's module does not have.
#[cfg(unix)]
pub fn own_file() -> Option<String> {
    // SAFETY: all of its fields are pointers, which may be null.
    let mut info: libc::Dl_info = unsafe { std::mem::zeroed() };
    // SAFETY: the address is only looked up.
    let is_known = unsafe { libc::dladdr(own_file as *const _, &mut info) } != 0 && !info.dli_fname.is_null();
    // SAFETY: the name is a C string that lasts as long as we are loaded.
    is_known.then(|| unsafe { std::ffi::CStr::from_ptr(info.dli_fname) }.to_string_lossy().into_owned())
}
