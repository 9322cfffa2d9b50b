//! Finds a model's file in the user's folder or in the Hugging Face cache, and checks it.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use ring::digest::{Context, SHA256};
use surefoot_io::{Error, Result};

use crate::download::download;

const USUAL_ENDPOINT: &str = "https://huggingface.co";

/// One file of a model, at the commit that the code was checked against.
pub(crate) struct ModelFile {
    /// Its name on the hub, with its owner's.
    pub(crate) model: &'static str,
    pub(crate) commit: &'static str,
    pub(crate) name: &'static str,
    pub(crate) bytes: u64,
    pub(crate) sha256: &'static str,
}

impl ModelFile {
    /// The name of its model's folder among the user's.
    fn folder_name(&self) -> &'static str {
        self.model.rsplit('/').next().unwrap_or_default()
    }

    /// Where the hub's own clients keep it in their cache.
    fn in_cache(&self, cache: &Path) -> PathBuf {
        let model = format!("models--{}", self.model.replace('/', "--"));
        cache.join(model).join("snapshots").join(self.commit).join(self.name)
    }

    /// Reads a copy to its end, and fails unless it is this file.
    pub(crate) fn check(&self, copy: impl Read) -> io::Result<()> {
        let mut copy = copy.take(self.bytes + 1);
        let mut digest = Context::new(&SHA256);
        let mut chunk = vec![0; 1 << 18];
        let mut bytes = 0;
        while let count @ 1.. = copy.read(&mut chunk)? {
            digest.update(&chunk[..count]);
            bytes += count as u64;
        }
        let sha256: String = digest.finish().as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
        if bytes < self.bytes {
            Err(io::Error::other(format!("it ends after {bytes} of {} bytes", self.bytes)))
        } else if sha256 != self.sha256 {
            Err(io::Error::other("its checksum is wrong"))
        } else {
            Ok(())
        }
    }

    fn checked(&self, path: PathBuf, cure: &str) -> Result<PathBuf> {
        let cause = |cause| format!("this copy of the model {} is damaged: {cause}", self.model);
        let outcome = File::open(&path).and_then(|file| self.check(file));
        outcome.map_err(|error| Error::file(&path, cause(error), cure))?;
        Ok(path)
    }
}

/// Where models come from.
#[derive(Clone, Debug)]
pub enum Hub {
    /// The user's folder, with one for each model in it. Nothing is downloaded.
    Folder(PathBuf),
    /// The cache that the hub's clients share.
    Cache {
        /// Its folder.
        folder: PathBuf,
        /// The address that missing files come from; none while offline.
        endpoint: Option<String>,
    },
}

impl Hub {
    /// The user's folder, or else the cache and the address that the hub's usual variables name.
    pub fn new(folder: Option<&Path>) -> Self {
        let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
        let under = |name: &str, rest: &str| variable(name).map(|parent| Path::new(&parent).join(rest));
        let cache = || {
            under("HF_HUB_CACHE", "")
                .or_else(|| under("HF_HOME", "hub"))
                .or_else(|| under("XDG_CACHE_HOME", "huggingface/hub"))
                .unwrap_or_else(|| std::env::home_dir().unwrap_or_default().join(".cache/huggingface/hub"))
        };
        let is_offline = variable("HF_HUB_OFFLINE")
            .is_some_and(|value| ["1", "on", "yes", "true"].contains(&value.to_lowercase().as_str()));
        let endpoint = (!is_offline).then(|| variable("HF_ENDPOINT").unwrap_or(USUAL_ENDPOINT.to_owned()));
        folder.map_or_else(|| Self::Cache { folder: cache(), endpoint }, |own| Self::Folder(own.to_owned()))
    }

    /// The path of a whole copy.
    pub(crate) fn find(&self, file: &ModelFile) -> Result<PathBuf> {
        match self {
            Self::Folder(folder) => find_in_folder(file, folder),
            Self::Cache { folder, endpoint } => find_in_cache(file, folder, endpoint.as_deref()),
        }
    }
}

/// The folder may also be a copy of a cache.
fn find_in_folder(file: &ModelFile, folder: &Path) -> Result<PathBuf> {
    let usual = folder.join(file.folder_name()).join(file.name);
    let cure = format!("Copy it from {USUAL_ENDPOINT}/{}/resolve/{}/{}.", file.model, file.commit, file.name);
    let places = [usual.clone(), folder.join(file.model).join(file.name), file.in_cache(folder)];
    match places.into_iter().find(|path| path.exists()) {
        Some(path) => file.checked(path, &cure),
        None => Err(Error::file(&usual, format!("the model {} is missing", file.model), cure)),
    }
}

fn find_in_cache(file: &ModelFile, cache: &Path, endpoint: Option<&str>) -> Result<PathBuf> {
    let path = file.in_cache(cache);
    if path.exists() {
        return file.checked(path, "Delete the file, and it is downloaded again.");
    }
    let Some(endpoint) = endpoint else {
        let cause = "the model is missing from the cache, and HF_HUB_OFFLINE forbids a download";
        return Err(Error::input(file.model, cause, "Unset that variable, or give a folder of models."));
    };
    download(file, endpoint, &path)?;
    Ok(path)
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::net::TcpListener;

    use super::*;

    const FILE: ModelFile = ModelFile {
        model: "owner/model",
        commit: "c0ffee",
        name: "weights",
        bytes: 3,
        sha256: "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
    };

    /// A hub on loopback that gives these answers in turn, and then returns the first lines of the requests.
    fn serve(answers: &'static [(u16, &str)]) -> (String, std::thread::JoinHandle<Vec<String>>) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let endpoint = format!("http://{}/", listener.local_addr().unwrap());
        let answer = move |(status, body): &(u16, &str)| {
            let (mut stream, _) = listener.accept().unwrap();
            let lines = io::BufRead::lines(io::BufReader::new(&stream)).map(io::Result::unwrap);
            let request: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
            let head = format!("HTTP/1.1 {status} -\r\nConnection: close\r\nContent-Length: {}", body.len());
            write!(stream, "{head}\r\n\r\n{body}").unwrap();
            request[0].clone()
        };
        (endpoint, std::thread::spawn(move || answers.iter().map(answer).collect()))
    }

    #[test]
    fn only_a_whole_download_is_cached_and_then_no_other_is_made() {
        let cache = tempfile::tempdir().unwrap();
        let (endpoint, server) = serve(&[(403, ""), (200, "ab"), (200, "abd"), (404, ""), (200, "abc")]);
        let hub = Hub::Cache { folder: cache.path().to_owned(), endpoint: Some(endpoint) };
        for cause in ["403", "ends after 2 of 3 bytes", "checksum"] {
            let error = hub.find(&FILE).unwrap_err().to_string();
            assert!(error.starts_with("owner/model: cannot download") && error.contains(cause), "{error}");
            assert!(!FILE.in_cache(cache.path()).exists());
        }
        let path = hub.find(&FILE).unwrap();
        assert_eq!(path, cache.path().join("models--owner--model/snapshots/c0ffee/weights"));
        assert_eq!(
            server.join().unwrap()[3..],
            ["c0ffee", "main"]
                .map(|revision| format!("GET /owner/model/resolve/{revision}/weights HTTP/1.1"))
        );
        assert_eq!(hub.find(&FILE).unwrap(), path);
        assert_eq!(Hub::Folder(cache.path().to_owned()).find(&FILE).unwrap(), path);
    }

    #[test]
    fn a_missing_or_damaged_copy_is_named() {
        let folder = tempfile::tempdir().unwrap();
        let offline = Hub::Cache { folder: folder.path().to_owned(), endpoint: None };
        assert!(offline.find(&FILE).unwrap_err().to_string().contains("HF_HUB_OFFLINE"));
        let hub = Hub::Folder(folder.path().to_owned());
        let error = || hub.find(&FILE).unwrap_err().to_string();
        assert!(error().contains("model/weights: the model owner/model is missing"), "{}", error());
        std::fs::create_dir(folder.path().join("model")).unwrap();
        for wrong in ["", "abd", "abcd"] {
            std::fs::write(folder.path().join("model/weights"), wrong).unwrap();
            assert!(error().contains("is damaged"), "{}", error());
        }
        std::fs::write(folder.path().join("model/weights"), "abc").unwrap();
        assert!(hub.find(&FILE).is_ok());
    }
}
