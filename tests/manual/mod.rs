//! The manual's commands work, and its links lead somewhere.

mod commands;
mod links;

use std::fs;
use std::path::{Path, PathBuf};

fn checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A page's prose, and its fenced blocks with their languages.
fn read(page: &Path) -> (String, Vec<(String, String)>) {
    let text = fs::read_to_string(page).unwrap();
    let (mut prose, mut blocks) = (String::new(), Vec::new());
    for (index, part) in text.split("\n```").enumerate() {
        match part.split_once('\n') {
            Some((language, code)) if index % 2 == 1 => blocks.push((language.into(), code.into())),
            _ => prose += part,
        }
    }
    (prose, blocks)
}
