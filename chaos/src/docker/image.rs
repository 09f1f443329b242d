//! Packs a binary into an image with nothing else in it, unless it needs libraries.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, bail, ensure};
use bollard::query_parameters::CreateImageOptions;
use bollard::{Docker, body_full};
use futures::TryStreamExt;

use super::is_missing;
use crate::Mark;

const PROGRAM: &str = "/bin/churnlab";
/// As in the Dockerfile.
const USER: &str = "65532:65532";
const REPOSITORY: &str = "churnlab-run";

pub enum Image {
    /// One that the engine has already.
    Named(String),
    Packed(RootFiles),
}

/// A Linux binary, and the loader and libraries that it needs.
pub struct RootFiles {
    binary: PathBuf,
    libraries: Vec<PathBuf>,
}

impl RootFiles {
    pub fn of(binary: &Path) -> anyhow::Result<Self> {
        let mut magic = Vec::new();
        File::open(binary)
            .and_then(|file| file.take(4).read_to_end(&mut magic))
            .with_context(|| format!("cannot read {}", binary.display()))?;
        ensure!(
            magic == b"\x7fELF",
            "{} is not a Linux program; give a Linux build of churnlab with --binary, or an image with --image",
            binary.display()
        );
        let binary = std::path::absolute(binary)?;
        // Where there is no ldd, there are no Linux libraries to pack either.
        let listing = Command::new("ldd").arg(&binary).output().map(|output| output.stdout);
        let libraries = libraries(&String::from_utf8_lossy(&listing.unwrap_or_default()))
            .with_context(|| format!("cannot pack {}", binary.display()))?;
        Ok(Self { binary, libraries })
    }

    fn archive(&self) -> anyhow::Result<Vec<u8>> {
        let mut archive = tar::Builder::new(Vec::new());
        let libraries = self.libraries.iter().map(|path| (path.as_path(), path));
        for (inside, source) in libraries.chain([(Path::new(PROGRAM), &self.binary)]) {
            let content = std::fs::read(source)
                .with_context(|| format!("cannot read {}", source.display()))?;
            let mut header = tar::Header::new_gnu();
            header.set_size(content.len() as u64);
            header.set_mode(0o755);
            archive.append_data(&mut header, inside.strip_prefix("/")?, &content[..])?;
        }
        Ok(archive.into_inner()?)
    }

    /// The image has no cache in which the loader could look its libraries up.
    fn search_path(&self) -> String {
        let folders: BTreeSet<_> = self.libraries.iter().filter_map(|path| path.parent()).collect();
        Vec::from_iter(folders.into_iter().map(Path::to_string_lossy)).join(":")
    }
}

impl Image {
    /// Returns its name in the engine.
    pub(super) async fn provide(&self, docker: &Docker, mark: &Mark) -> anyhow::Result<String> {
        let files = match self {
            Self::Packed(files) => files,
            Self::Named(name) => match docker.inspect_image(name).await {
                Err(error) if is_missing(&error) => {
                    bail!("the Docker Engine has no image {name}; build or pull it first")
                }
                found => return Ok(found.map(|_| name.clone())?),
            },
        };
        let mut changes = vec![format!("ENTRYPOINT [{PROGRAM:?}]"), format!("USER {USER}")];
        if !files.libraries.is_empty() {
            changes.push(format!("ENV LD_LIBRARY_PATH={:?}", files.search_path()));
        }
        changes.extend(mark.labels().iter().map(|(name, value)| format!("LABEL {name}={value:?}")));
        let options = CreateImageOptions {
            from_src: Some("-".into()),
            repo: Some(REPOSITORY.into()),
            tag: Some(mark.run.clone()),
            changes,
            ..Default::default()
        };
        let import =
            docker.create_image(Some(options), Some(body_full(files.archive()?.into())), None);
        import.try_collect::<Vec<_>>().await.context("cannot make the image")?;
        Ok(format!("{REPOSITORY}:{}", mark.run))
    }
}

/// Reads lines such as `libc.so.6 => /lib/libc.so.6 (0x7f00)` and `/lib64/ld.so (0x7f80)`.
fn libraries(ldd_output: &str) -> anyhow::Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for line in ldd_output.lines().map(str::trim) {
        let (name, found) = line.split_once(" => ").unwrap_or((line, line));
        ensure!(found != "not found", "it needs {name}, which this machine lacks");
        // The loader must be where the binary names it, even if that is a link.
        let path = if name.starts_with('/') { name } else { found };
        let path = path.rsplit_once(" (0x").map_or(path, |(path, _)| path);
        paths.extend(path.starts_with('/').then(|| PathBuf::from(path)));
    }
    Ok(paths)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn libraries_are_read_from_each_form_of_line() {
        let listing = "\tlinux-vdso.so.1 (0x00007f6d)\n\
                       \tlibc.so.6 => /my libs/libc.so.6 (0x00007f6e)\n\
                       \t/lib64/ld.so.2 => /usr/lib64/ld.so.2 (0x00007f6f)\n\
                       \t/lib/ld.so.1 (0x00007f70)\n";
        let expected = ["/my libs/libc.so.6", "/lib64/ld.so.2", "/lib/ld.so.1"];
        assert_eq!(libraries(listing).unwrap(), expected.map(PathBuf::from));
        assert!(libraries("\tstatically linked\n").unwrap().is_empty());
        assert!(libraries("\tlibz.so.1 => not found\n").unwrap_err().to_string().contains("libz"));
    }
}
