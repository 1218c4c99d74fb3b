//! Giving free memory back to the system, which the GNU C library does only when asked.

/// Stops the allocator from keeping large freed blocks: otherwise one large free raises what each
/// thread's heap keeps to up to 64 MiB. Call it before any thread is started.
pub(crate) fn keep_little_in_reserve() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it takes no pointer, and only fixes a threshold at its default.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 128 << 10);
    }
}

/// Returns free heap memory to the system. Other threads may wait for it when they allocate.
pub(crate) fn release_free_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it takes no pointer, locks each heap in turn, and touches only free memory.
    unsafe {
        libc::malloc_trim(0);
    }
}
