//! Web servers, S3 and HDFS, behind calls that block.
//!
//! Stores go through `object_store`. Its web store needs a `Content-Length` and takes no query, so
//! web addresses go straight to the client that it is built on.

use std::collections::HashMap;
use std::error::Error;
use std::fs::File;
use std::io::{self, Read};
use std::path::PathBuf;
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;

use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use object_store::buffered::BufWriter;
use object_store::path::Path;
use object_store::{ClientOptions, GetOptions, GetRange, ObjectStore, ObjectStoreExt, RetryConfig};
use tokio::io::AsyncWriteExt;
use tokio::runtime::Runtime;

use super::{Bytes, Reply};

/// How long a server may stay silent.
const PATIENCE: Duration = Duration::from_secs(60);
const UPLOAD_CHUNK: u64 = 8 << 20;
const USER_AGENT: &str = concat!("tripletide/", env!("CARGO_PKG_VERSION"));

/// Runs `future`, unless it makes no progress in time.
fn wait<T, E: Into<Failure>>(future: impl Future<Output = Result<T, E>>) -> io::Result<T> {
    wait_for(PATIENCE, future)
}

fn wait_for<T, E: Into<Failure>>(
    patience: Duration,
    future: impl Future<Output = Result<T, E>>,
) -> io::Result<T> {
    static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
        // A program that has chosen its own provider keeps it.
        #[allow(deprecated, reason = "the provider with post-quantum keys takes minutes to build")]
        drop(rustls::crypto::ring::default_provider().install_default());
        tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()
    });
    let runtime = RUNTIME.as_ref().map_err(|error| io::Error::other(error.to_string()))?;
    match runtime.block_on(async { tokio::time::timeout(patience, future).await }) {
        Ok(result) => result.map_err(|error| error.into().0),
        Err(_) => Err(io::Error::other(format!(
            "the server has not answered for {} s; check it, and run again",
            patience.as_secs()
        ))),
    }
}

struct Failure(io::Error);

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self(error)
    }
}

impl From<object_store::Error> for Failure {
    fn from(error: object_store::Error) -> Self {
        use object_store::Error::{NotFound, PermissionDenied, Unauthenticated};
        Self(match error {
            NotFound { .. } => io::ErrorKind::NotFound.into(),
            PermissionDenied { .. } | Unauthenticated { .. } => io::Error::other(
                "access is denied; for S3 set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
            ),
            _ => io::Error::other(format!("{}; check the address and the server", cause(&error))),
        })
    }
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        Self(match error.status() {
            Some(status) => {
                io::Error::other(format!("the server says {status}; check the address"))
            }
            None if error.is_body() || error.is_decode() => io::ErrorKind::UnexpectedEof.into(),
            None => {
                let cause = cause(&error.without_url());
                io::Error::other(format!("{cause}; check the address and the network"))
            }
        })
    }
}

/// The innermost message, which is the one that says what happened, on one line.
fn cause(error: &(dyn Error + 'static)) -> String {
    let innermost = std::iter::successors(Some(error), |&error| error.source()).last();
    crate::error::excerpt(&innermost.unwrap_or(error).to_string())
}

/// The store of a URL, and the name in it.
fn locate(url: &str) -> io::Result<(Arc<dyn ObjectStore>, Path)> {
    static STORES: LazyLock<Mutex<HashMap<String, Arc<dyn ObjectStore>>>> =
        LazyLock::new(Mutex::default);
    let (root, key) = split(url);
    let path = Path::parse(key).map_err(|error| io::Error::other(error.to_string()))?;
    let mut stores = STORES.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    if !stores.contains_key(root) {
        stores.insert(root.into(), wait(async { connect(root) })?);
    }
    Ok((Arc::clone(&stores[root]), path))
}

/// `s3://bucket` and the rest.
fn split(url: &str) -> (&str, &str) {
    url.split_at(url.match_indices('/').nth(2).map_or(url.len(), |(at, _)| at))
}

fn connect(root: &str) -> Result<Arc<dyn ObjectStore>, Failure> {
    match root.split_once("://").unwrap_or_default() {
        ("s3" | "s3a", bucket) => {
            let options = ClientOptions::new().with_allow_http(true).with_timeout_disabled();
            let retry = RetryConfig { max_retries: 4, ..RetryConfig::default() };
            let builder =
                AmazonS3Builder::from_env().with_client_options(options).with_retry(retry);
            // Without keys the crate would ask a cloud's metadata address for some.
            let builder = match builder.get_config_value(&AmazonS3ConfigKey::AccessKeyId) {
                Some(_) => builder,
                None => builder
                    .with_access_key_id("")
                    .with_secret_access_key("")
                    .with_skip_signature(true),
            };
            Ok(Arc::new(builder.with_bucket_name(bucket).build()?))
        }
        #[cfg(feature = "hdfs")]
        ("hdfs", _) => Ok(Arc::new(
            hdfs_native_object_store::HdfsObjectStoreBuilder::new().with_url(root).build()?,
        )),
        ("http" | "https", _) => {
            Err(io::Error::other("a web address can only be read; give a file, s3:// or hdfs://")
                .into())
        }
        (scheme, _) => Err(io::Error::other(format!(
            "this build has no {scheme}:// URLs; copy the file by other means"
        ))
        .into()),
    }
}

pub fn is_folder(url: &str) -> io::Result<bool> {
    let (store, path) = locate(url)?;
    match (!url.ends_with('/') && !path.is_root()).then(|| wait(store.head(&path))) {
        Some(Ok(_)) => Ok(false),
        Some(Err(error)) if error.kind() != io::ErrorKind::NotFound => Err(error),
        _ if list(url)?.is_empty() => Err(io::ErrorKind::NotFound.into()),
        _ => Ok(true),
    }
}

pub fn list(url: &str) -> io::Result<Vec<(PathBuf, bool)>> {
    let (store, path) = locate(url)?;
    let found = wait(store.list_with_delimiter(Some(&path)))?;
    let files = found.objects.into_iter().map(|object| (object.location, false));
    let entries = files.chain(found.common_prefixes.into_iter().map(|folder| (folder, true)));
    let entries = entries.filter(|(entry, _)| *entry != path);
    Ok(entries
        .map(|(entry, is_folder)| (format!("{}/{entry}", split(url).0).into(), is_folder))
        .collect())
}

pub fn download(url: &str) -> io::Result<Bytes> {
    let response = wait(async {
        let client = reqwest::Client::builder().user_agent(USER_AGENT).build()?;
        let formats = "application/n-triples, text/turtle, application/rdf+xml;q=0.9, */*;q=0.5";
        client.get(url).header("Accept", formats).send().await?.error_for_status()
    })?;
    Ok(Body::of(response.bytes_stream().map_err(Failure::from).boxed()))
}

/// Sends `form`, in the address if it is short.
pub fn submit(url: &str, form: &str, accept: &str, patience: Duration) -> io::Result<Reply> {
    wait_for(patience, async {
        let client = reqwest::Client::builder().user_agent(USER_AGENT).build()?;
        let request = match form.len() < 2000 {
            true => client.get(format!("{url}{}{form}", if url.contains('?') { '&' } else { '?' })),
            false => client
                .post(url)
                .header("Content-Type", "application/x-www-form-urlencoded")
                .body(form.to_owned()),
        };
        let response = request.header("Accept", accept).send().await?;
        let headers = response.headers().iter().map(|(name, value)| {
            (name.to_string(), String::from_utf8_lossy(value.as_bytes()).into())
        });
        let (status, headers) = (response.status().as_u16(), headers.collect());
        Ok::<_, reqwest::Error>(Reply { status, headers, body: response.bytes().await?.into() })
    })
}

pub fn open(url: &str, offset: u64) -> io::Result<(Bytes, u64)> {
    let (store, path) = locate(url)?;
    let range = (offset > 0).then_some(GetRange::Offset(offset));
    let found = wait(store.get_opts(&path, GetOptions::new().with_range(range)))?;
    let size = found.meta.size;
    Ok((Body::of(found.into_stream().map_err(Failure::from).boxed()), size))
}

/// All that the store tells of the content of a file.
pub fn version(url: &str) -> io::Result<String> {
    let (store, path) = locate(url)?;
    let about = wait(store.head(&path))?;
    Ok(format!("{} {} {:?}", about.size, about.last_modified, about.e_tag))
}

/// Fails if the store of `url` cannot be reached.
pub fn check_writable(url: &str) -> io::Result<()> {
    let (store, path) = locate(url)?;
    // Whoever may write need not be allowed to read, so only a missing server is an error.
    wait(async {
        match store.head(&path.join("_SUCCESS")).await {
            Err(error @ object_store::Error::Generic { .. }) => Err(error),
            _ => Ok(()),
        }
    })
}

/// Copies `file` to `url`, where it appears when it is whole.
pub fn upload(mut file: File, url: &str) -> io::Result<()> {
    let (store, path) = locate(url)?;
    let mut writer = BufWriter::new(store, path).with_max_concurrency(2);
    loop {
        let mut chunk = Vec::new();
        let sent = match file.by_ref().take(UPLOAD_CHUNK).read_to_end(&mut chunk) {
            Ok(0) => {
                let in_store = |error: io::Error| {
                    error.downcast::<object_store::Error>().map_or_else(Failure, Failure::from)
                };
                return wait(async { writer.shutdown().await.map_err(in_store) });
            }
            Ok(_) => wait(writer.put(chunk.into())),
            Err(error) => Err(error),
        };
        sent.inspect_err(|_| drop(wait(writer.abort())))?;
    }
}

pub fn remove(url: &str) -> io::Result<()> {
    let (store, path) = locate(url)?;
    wait(store.delete(&path))
}

struct Body {
    chunks: BoxStream<'static, Result<bytes::Bytes, Failure>>,
    current: bytes::Bytes,
}

impl Body {
    fn of(chunks: BoxStream<'static, Result<bytes::Bytes, Failure>>) -> Bytes {
        Box::new(Self { chunks: chunks.fuse().boxed(), current: bytes::Bytes::new() })
    }
}

impl Read for Body {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.is_empty() {
            let Some(chunk) = wait(self.chunks.try_next())? else { return Ok(0) };
            self.current = chunk;
        }
        let taken = self.current.split_to(buffer.len().min(self.current.len()));
        buffer[..taken.len()].copy_from_slice(&taken);
        Ok(taken.len())
    }
}
