//! A sweep's folder from before the scenario had its later keys.

use std::fs;

use serde_json::{Value, json};
use tempfile::tempdir;

use crate::call;

const SCENARIO: &str = include_str!("../fixtures/format-1/scenario.toml");
const SUMMARY: &str = include_str!("../fixtures/format-1/summary.json");

#[test]
fn an_early_folder_resumes_with_its_runs() {
    let scratch = tempdir().unwrap();
    let (here, out) = (scratch.path(), scratch.path().join("out"));
    fs::create_dir(&out).unwrap();
    fs::write(here.join("early.toml"), SCENARIO).unwrap();
    let digest =
        blake3::hash(format!("{} false({SCENARIO:?}, [])", env!("CARGO_PKG_VERSION")).as_bytes());
    let identity =
        json!({"format": 1, "description": "format-1 --seed 1", "digest": digest.to_string()});
    fs::write(out.join("sweep.json"), identity.to_string()).unwrap();
    let summary: Value = serde_json::from_str(SUMMARY).unwrap();
    let line = json!({"variant": 0, "repeat": 0, "summary": summary}).to_string() + "\n";
    fs::write(out.join("runs.jsonl"), &line).unwrap();

    let (_, results, messages) = call(here, "sweep early.toml --repeat 1 --out out");
    assert!(messages.contains("0 of 1 runs to make"), "{messages}");
    let means = &results["variants"][0]["means"];
    assert_eq!(means["hit_rate"]["value"], summary["hit_rate"]["measured"]);
    // The scenario has a fault, so the estimate that was stored does not hold.
    assert!(summary["hit_rate"]["long_run"].is_f64() && means["long_run"].is_null());

    let (_, _, messages) = call(here, "sweep early.toml --set slowdown=2 --repeat 2 --out out");
    assert!(messages.contains("1 of 2 runs to make"), "{messages}");
    assert!(fs::read_to_string(out.join("runs.jsonl")).unwrap().starts_with(&line));
    let (status, _, messages) = call(here, "sweep early.toml --set origin.queue=5 --out out");
    assert!(status == 2 && messages.contains("holds another sweep"), "{messages}");
}
