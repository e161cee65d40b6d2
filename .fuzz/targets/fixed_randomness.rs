//! A config without a key gets a random one, which stays among the hidden secrets for good.
//! With a new key for each input, a run would slow to a crawl.

/// Takes the place of the C library's.
#[unsafe(no_mangle)]
unsafe extern "C" fn getrandom(buffer: *mut u8, length: usize, _flags: u32) -> isize {
    if length > 0 {
        // SAFETY: the caller owns `length` bytes at `buffer`.
        unsafe { buffer.write_bytes(0x5a, length) };
    }
    length as isize
}
