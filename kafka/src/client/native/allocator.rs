//! Keeps a count that lies from ending the process.
//!
//! kafka-protocol reserves room for as many elements as an answer claims, before it finds that they are not there. Linux
//! refuses a reservation beyond its memory, and Rust then aborts. So a huge one gets address space only, which costs
//! nothing while it is not written to.

use std::{
    alloc::{GlobalAlloc, Layout, System},
    ptr,
};

const HUGE: usize = 1 << 30;
const PAGE: usize = 4096;

struct Lenient;

#[global_allocator]
static ALLOCATOR: Lenient = Lenient;

fn is_huge(size: usize, layout: Layout) -> bool {
    size >= HUGE && layout.align() <= PAGE
}

// SAFETY: a block's layout tells whether it is a mapping or the system allocator's, and each goes back where it came from.
// A mapping is zeroed, and aligned to a page.
unsafe impl GlobalAlloc for Lenient {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
        // SAFETY: by the caller's contract; a new mapping overlaps nothing.
        unsafe {
            if !is_huge(layout.size(), layout) {
                return System.alloc(layout);
            }
            match libc::mmap(ptr::null_mut(), layout.size(), libc::PROT_READ | libc::PROT_WRITE, flags, -1, 0) {
                libc::MAP_FAILED => ptr::null_mut(),
                block => block.cast(),
            }
        }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: by the caller's contract.
        unsafe { if is_huge(layout.size(), layout) { self.alloc(layout) } else { System.alloc_zeroed(layout) } }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: by the caller's contract.
        unsafe {
            if is_huge(layout.size(), layout) {
                libc::munmap(block.cast(), layout.size());
            } else {
                System.dealloc(block, layout);
            }
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: by the caller's contract; the two blocks are distinct, and each has the bytes that are copied.
        unsafe {
            if !is_huge(layout.size().max(size), layout) {
                return System.realloc(block, layout, size);
            }
            let moved = self.alloc(Layout::from_size_align_unchecked(size, layout.align()));
            if !moved.is_null() {
                ptr::copy_nonoverlapping(block, moved, layout.size().min(size));
                self.dealloc(block, layout);
            }
            moved
        }
    }
}
