//! Downloads a model's file, trusting the system's certificates.

use std::io::{self, Read, Write};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use surefoot_io::export::Staged;
use surefoot_io::{Error, Result};
use ureq::tls::{RootCerts, TlsConfig};

use crate::hub::ModelFile;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);
/// A mirror may fetch the whole file before it answers.
const READ_TIMEOUT: Duration = Duration::from_secs(300);

/// The file appears at `path` only if it is whole.
pub(crate) fn download(file: &ModelFile, endpoint: &str, path: &Path) -> Result<()> {
    let failed = |cause: &dyn std::fmt::Display| {
        let cause = format!("cannot download {} from {endpoint}: {cause}", file.name);
        Error::input(file.model, cause, "Check the network and HF_ENDPOINT, or give a folder of models.")
    };
    let body = request(file, endpoint).map_err(|cause| failed(&cause))?;
    let body = progress_bar(file).wrap_read(body.into_reader());
    let mut received = Ok(());
    let staged = Staged::write(path, |out| {
        let mut copy = Copying { from: body, to: out, written: Ok(()) };
        received = file.check(&mut copy);
        copy.written
    })?;
    received.map_err(|cause| failed(&cause))?;
    staged.commit()
}

/// A mirror may have only the main branch. The checksum then tells whether that is still the same file.
#[expect(deprecated, reason = "the files are public and pinned, so they need no post-quantum secrecy")]
fn request(file: &ModelFile, endpoint: &str) -> std::result::Result<ureq::Body, ureq::Error> {
    let tls = TlsConfig::builder()
        .root_certs(RootCerts::PlatformVerifier)
        .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let agent = ureq::Agent::config_builder()
        .tls_config(tls.build())
        .timeout_connect(Some(CONNECT_TIMEOUT))
        .timeout_per_read(Some(READ_TIMEOUT))
        .build()
        .new_agent();
    let get = |revision: &str| {
        let url =
            format!("{}/{}/resolve/{revision}/{}", endpoint.trim_end_matches('/'), file.model, file.name);
        agent.get(url).call().map(|response| response.into_body())
    };
    match get(file.commit) {
        Err(ureq::Error::StatusCode(404)) => get("main"),
        other => other,
    }
}

/// It shows only on a terminal.
fn progress_bar(file: &ModelFile) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {bar:40} {bytes} of {total_bytes}");
    ProgressBar::new(file.bytes)
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
        .with_message(file.model)
        .with_finish(ProgressFinish::AndClear)
}

/// Writes all that is read through it. It keeps a failure to write apart, since that is not the network's.
struct Copying<R, W> {
    from: R,
    to: W,
    written: io::Result<()>,
}

impl<R: Read, W: Write> Read for Copying<R, W> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.from.read(buffer)?;
        self.written = self.to.write_all(&buffer[..count]);
        Ok(if self.written.is_ok() { count } else { 0 })
    }
}
