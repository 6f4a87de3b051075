//! Finds a code block in the manual, so that a test can run it word for word.

use kampa_tests::files;

/// The only fenced code block of a page that contains `text`. `page` is its path from the root of the repository.
#[track_caller]
pub fn code_block(page: &str, text: &str) -> String {
    let content = files::read(page);
    let blocks = content.split("```").skip(1).step_by(2).filter_map(|block| Some(block.split_once('\n')?.1));
    let found: Vec<&str> = blocks.filter(|block| block.contains(text)).collect();
    assert_eq!(found.len(), 1, "the blocks of {page} with {text}");
    found[0].into()
}
