//! Several files as one trace, and one file in several parts.

use std::path::Path;

use churnlab_scenario::plan::Plan;
use churnlab_scenario::{Draft, ScenarioError};

use crate::{case, gzip, keys, read};

fn plan(folder: &Path, trace: &str) -> Result<Plan, ScenarioError> {
    let text = format!("workload.trace = {trace}");
    Draft::parse(&text, "test.toml", folder)?.plan(&mut |_, _| ())
}

fn table(times: impl Iterator<Item = u64>) -> String {
    let rows = times.map(|time| format!("{time},k{},{}\n", time * time % 97, time % 13 + 1));
    "time,key,size\n".to_owned() + &rows.collect::<String>()
}

#[test]
fn rotated_and_overlapping_files_play_as_one_sorted_file_would() {
    let root = tempfile::tempdir().unwrap();
    let folder = root.path().join("logs [old]");
    std::fs::create_dir(&folder).unwrap();
    for (name, bytes) in [
        ("a.log", table(2000..3000).into_bytes()),
        ("a.log.1", table((1000..2000).filter(|time| time % 3 == 0)).into_bytes()),
        ("a.log.10.gz", gzip(table(0..1000).as_bytes())),
        ("a.log.2", table((1000..2000).filter(|time| time % 3 != 0)).into_bytes()),
        ("a.log.3", Vec::new()),
    ] {
        std::fs::write(folder.join(name), bytes).unwrap();
    }
    for trace in ["'a.log*'", "['a.log', 'a.log.?', '*.gz']", "'a.log,a.log.*'"] {
        let plan = plan(&folder, trace).unwrap();
        assert_eq!(plan.trace().unwrap().digest(), read(table(0..3000)).digest(), "{trace}");
        assert_eq!((plan.scenario().input_files().len(), plan.input_cautions()), (5, vec![]));
        let again = Draft::parse(&plan.to_toml(), "test.toml", Path::new("/")).unwrap();
        assert_eq!(again.plan(&mut |_, _| ()).unwrap().scenario(), plan.scenario());
    }
}

#[test]
fn a_remark_or_a_refusal_names_its_file() {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in
        [("a", "time,key\n1,x\n"), ("b", "time,key\n2,x\n3,y\nsoon,z\n"), ("c", "x\n")]
    {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let notes = plan(folder.path(), "['a', 'b']").unwrap().input_notes().join("\n");
    assert!(
        notes.contains(&format!("line 4 of {}/b: an unreadable time", folder.path().display())),
        "{notes}"
    );
    for (trace, cause) in
        [("'?'", "/c: only one of this file and"), ("['a', 'd*']", "/d*: cannot be read")]
    {
        let error = plan(folder.path(), trace).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn every_compression_may_follow_any_other() {
    let [plain, xz, bzip2] =
        ["plain.log", "access.log.xz", "access.log.bz2"].map(|it| std::fs::read(case(it)).unwrap());
    let parts = [gzip(&plain), zstd::encode_all(&plain[..], 1).unwrap(), xz, bzip2, plain.clone()];
    let thrice = keys(read(plain.repeat(3)));
    for (one, other) in parts.iter().flat_map(|one| parts.iter().map(move |other| (one, other))) {
        assert_eq!(keys(read([&one[..], other, one].concat())), thrice);
    }
}

#[test]
fn a_compressed_part_is_found_at_the_edge_of_a_buffer() {
    for length in (64 << 10) - 24..(64 << 10) + 2 {
        let text = [b"a\n".repeat(length / 2), b"\n".repeat(length % 2), gzip(b"b\n")].concat();
        assert_eq!(read(text).popularity(), [length as u64 / 2, 1]);
    }
}
