//! How a run gets into servers that it did not start, and keeps apart from their other users.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, ensure};
use churnlab_cache::PeerIndex;
use churnlab_wire::ClusterKey;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};
use serde::{Deserialize, Serialize};
use tokio_rustls::TlsConnector;

pub const USER_VARIABLE: &str = "CHURNLAB_REDIS_USER";
pub const PASSWORD_VARIABLE: &str = "CHURNLAB_REDIS_PASSWORD";
const MAX_PEM_BYTES: u64 = 4 << 20;

/// It holds secrets, so it travels only on a run's own channels and has no `Debug`.
#[derive(Clone, Serialize, Deserialize)]
pub struct Access {
    /// In every key and URL.
    run: String,
    user: Option<String>,
    password: Option<String>,
    tls: Option<Tls>,
    /// For each peer, the name in its certificate and in `Host`, if that is not its IP address.
    names: Vec<Option<String>>,
}

/// In DER. A pod has neither the user's files nor the system's authorities.
#[derive(Clone, Serialize, Deserialize)]
pub struct Tls {
    authorities: Vec<Vec<u8>>,
    /// The client's chain of certificates, and its key.
    identity: Option<(Vec<Vec<u8>>, Vec<u8>)>,
}

impl Access {
    /// Takes Redis's user and password from the environment.
    pub fn new(tls: Option<Tls>, names: Vec<Option<String>>) -> Self {
        let secret = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let (user, password) = (secret(USER_VARIABLE), secret(PASSWORD_VARIABLE));
        Self { run: String::new(), user, password, tls, names }.for_new_run()
    }

    /// The same, with keys that no run has used.
    pub fn for_new_run(&self) -> Self {
        Self { run: ClusterKey::generate().to_hex()[..12].into(), ..self.clone() }
    }

    pub fn key_prefix(&self) -> String {
        format!("churnlab:{}:", self.run)
    }

    pub fn path_prefix(&self) -> String {
        format!("/churnlab/{}", self.run)
    }

    /// For text that goes into a run folder.
    pub fn redact(&self, text: &str) -> String {
        match &self.password {
            Some(password) => text.replace(password, &format!("${{{PASSWORD_VARIABLE}}}")),
            None => text.into(),
        }
    }

    /// The arguments of `AUTH`, or none.
    pub(crate) fn login(&self) -> Vec<String> {
        self.password.iter().flat_map(|it| self.user.iter().chain([it])).cloned().collect()
    }

    pub(crate) fn name(&self, peer: PeerIndex) -> Option<String> {
        self.names.get(peer as usize)?.clone()
    }

    pub(crate) fn connector(&self) -> anyhow::Result<Option<TlsConnector>> {
        self.tls.as_ref().map(Tls::connector).transpose()
    }
}

impl Tls {
    /// Reads PEM files. Without `authorities` it trusts the system's.
    pub fn read(
        authorities: Option<&Path>,
        certificate_and_key: Option<(&Path, &Path)>,
    ) -> anyhow::Result<Self> {
        let system = || rustls_native_certs::load_native_certs().certs;
        let authorities = match authorities {
            Some(path) => certificates(path)?,
            None => system().iter().map(|it| it.to_vec()).collect(),
        };
        let identity = certificate_and_key.map(|(certificate, key)| {
            let secret = PrivateKeyDer::from_pem_slice(&pem(key)?).ok().with_context(|| {
                format!("{} holds no private key in PEM without a passphrase", key.display())
            })?;
            anyhow::Ok((certificates(certificate)?, secret.secret_der().to_vec()))
        });
        let tls = Self { authorities, identity: identity.transpose()? };
        tls.connector().map(|_| tls)
    }

    fn connector(&self) -> anyhow::Result<TlsConnector> {
        let parse = |all: &[Vec<u8>]| Vec::from_iter(all.iter().cloned().map(CertificateDer::from));
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(parse(&self.authorities));
        ensure!(!roots.is_empty(), "there is no certificate authority to trust; give --tls-ca");
        #[expect(deprecated, reason = "the post-quantum provider is a long C build")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_root_certificates(roots);
        let configuration = match &self.identity {
            None => builder.with_no_client_auth(),
            Some((chain, key)) => {
                let key = PrivateKeyDer::try_from(key.clone()).map_err(anyhow::Error::msg)?;
                let signing = builder.with_client_auth_cert(parse(chain), key);
                signing.context("--tls-cert and --tls-key cannot be used together")?
            }
        };
        Ok(Arc::new(configuration).into())
    }
}

fn certificates(path: &Path) -> anyhow::Result<Vec<Vec<u8>>> {
    let text = pem(path)?;
    let all = CertificateDer::pem_slice_iter(&text).map(|it| it.map(|it| it.to_vec()));
    let all = all.collect::<Result<Vec<_>, _>>().ok().filter(|all| !all.is_empty());
    all.with_context(|| format!("{} holds no certificate in PEM", path.display()))
}

/// Without a byte order mark, and the indentation of a block that was pasted from YAML.
fn pem(path: &Path) -> anyhow::Result<Vec<u8>> {
    let read = || {
        let mut bytes = Vec::new();
        std::fs::File::open(path)?.take(MAX_PEM_BYTES).read_to_end(&mut bytes)?;
        let text = churnlab_trace::text::decode(&bytes)?;
        anyhow::Ok(Vec::from_iter(text.split(['\r', '\n']).map(str::trim)).join("\n").into())
    };
    read().with_context(|| format!("cannot read {}", path.display()))
}
