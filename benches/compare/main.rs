//! Runs churnlab and the alternatives in turn, and prints their ratios. See `docs/performance.md`.
//!
//!     cargo bench --bench compare [-- serving | testbed | sim | paths | model | peers]

mod peer;
mod process;
mod simulation;
mod slow_paths;
mod testbed;
mod web;

use anyhow::Result;

/// Each side of a ratio is measured this often, in turn, and its best counts: noise only slows.
const ROUNDS: usize = 3;

/// Prints its rows, and may use a scratch folder.
type Part = fn(&std::path::Path) -> Result<()>;

fn main() -> Result<()> {
    let wanted: Vec<_> = std::env::args().skip(1).filter(|word| !word.starts_with('-')).collect();
    let scratch = tempfile::tempdir()?;
    let parts: [(&str, Part); 6] = [
        ("serving", web::compare),
        ("testbed", testbed::highest_rate),
        ("sim", simulation::compare),
        ("paths", slow_paths::compare),
        ("model", simulation::model),
        ("peers", testbed::many_peers),
    ];
    println!("| Work | churnlab | Beside | Ratio |\n|---|---|---|---|");
    let mut complete = true;
    for (name, part) in parts
        .into_iter()
        .filter(|(name, _)| wanted.is_empty() || wanted.iter().any(|word| word == name))
    {
        if let Err(error) = part(scratch.path()) {
            eprintln!("{name}: {error:#}");
            complete = false;
        }
    }
    anyhow::ensure!(complete, "some parts did not run");
    Ok(())
}

fn row(work: &str, ours: String, theirs: String, ratio: Option<f64>) {
    println!(
        "| {work} | {ours} | {theirs} | {} |",
        ratio.map_or(String::new(), |ratio| format!("{ratio:.2}"))
    );
}
