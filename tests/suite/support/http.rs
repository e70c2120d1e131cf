//! Runs `tripletide serve` on loopback, and talks to it.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Child;
use std::time::Duration;

use serde_json::Value;

use super::{Outcome, Row, Scratch};

/// Dropping it kills the process.
pub struct Server {
    child: Option<Child>,
    pub address: String,
}

#[derive(Debug)]
pub struct Response {
    pub status: u16,
    pub headers: BTreeMap<String, String>,
    pub body: String,
}

pub fn encoded(text: &str) -> String {
    form_urlencoded::byte_serialize(text.as_bytes()).collect()
}

impl Server {
    pub fn start(scratch: &Scratch, args: &str) -> Self {
        let mut command = scratch.command(&format!("serve {args} --listen 127.0.0.1:0"));
        let mut child = command.env_remove("TRIPLETIDE_TOKEN").spawn().unwrap();
        let mut stderr = BufReader::with_capacity(1, child.stderr.take().unwrap());
        let mut said = String::new();
        let address = loop {
            assert!(stderr.read_line(&mut said).unwrap() > 0, "{said}");
            if let Some((_, address)) = said.split_once("listening on http://") {
                break address.trim().into();
            }
        };
        child.stderr = Some(stderr.into_inner());
        Self { child: Some(child), address }
    }

    /// Sends SIGTERM, and waits for the end.
    pub fn stop(mut self) -> Outcome {
        super::signal("-TERM", self.child.as_ref().unwrap());
        self.wait()
    }

    pub fn wait(&mut self) -> Outcome {
        Outcome::of(self.child.take().unwrap())
    }

    /// `line` is the method and the path.
    pub fn send(&self, line: &str, headers: &[(&str, &str)], body: impl AsRef<[u8]>) -> Response {
        send(&self.address, line, headers, body.as_ref()).unwrap()
    }

    pub fn get(&self, path: &str) -> Response {
        self.send(&format!("GET {path}"), &[], "")
    }

    pub fn patch(&self, patch: &str) -> Response {
        self.send("POST /patch", &[("Content-Type", "application/rdf-patch")], patch)
    }

    pub fn update(&self, update: &str) -> Response {
        self.send("POST /sparql", &[("Content-Type", "application/sparql-update")], update)
    }

    pub fn ask(&self, query: &str, accept: &str) -> Response {
        self.send(
            "POST /sparql",
            &[("Content-Type", "application/sparql-query"), ("Accept", accept)],
            query,
        )
    }

    /// The rows of a query, with terms as they print.
    #[track_caller]
    pub fn query(&self, query: &str) -> Vec<Row> {
        let row = |line: &str| {
            // A map of JSON would sort the columns.
            let mut rest = line.strip_prefix('{').unwrap();
            let mut cells = Vec::new();
            while rest.len() > 1 {
                let mut next = || {
                    let mut values = serde_json::Deserializer::from_str(rest).into_iter::<Value>();
                    let value = values.next().unwrap().unwrap();
                    rest = &rest[values.byte_offset() + 1..];
                    value
                };
                next();
                cells.push(cell(&next()));
            }
            cells
        };
        self.ask(query, "application/x-ndjson").text().lines().map(row).collect()
    }

    /// The rows of `/results/PATH`.
    #[track_caller]
    pub fn rows(&self, path: &str) -> Vec<Row> {
        super::rows(
            &self
                .send(
                    &format!("GET /results/{path}"),
                    &[("Accept", "text/tab-separated-values")],
                    "",
                )
                .text(),
        )
    }

    pub fn subscribe(&self, path: &str, headers: &[(&str, &str)]) -> Events {
        subscribe(&self.address, path, headers).unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }
}

fn cell(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

/// Sends a request, and reads the head of the response. HTTP/1.0 spares the reader chunks.
fn open(
    address: &str,
    line: &str,
    headers: &[(&str, &str)],
    body: &[u8],
) -> io::Result<(Response, BufReader<TcpStream>)> {
    let mut stream = TcpStream::connect(address)?;
    stream.set_read_timeout(Some(Duration::from_secs(120)))?;
    let mut head = format!("{line} HTTP/1.0\r\nContent-Length: {}\r\n", body.len());
    let host = Some(("Host", address)).filter(|_| headers.iter().all(|(name, _)| *name != "Host"));
    for (name, value) in headers.iter().chain(&host) {
        head += &format!("{name}: {value}\r\n");
    }
    stream.write_all(&[head.as_bytes(), b"\r\n", body].concat())?;
    let mut reader = BufReader::new(stream);
    let lines: Vec<String> =
        reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty()).collect();
    let status = lines
        .first()
        .and_then(|line| line.split(' ').nth(1)?.parse().ok())
        .ok_or(io::ErrorKind::UnexpectedEof)?;
    let headers = lines
        .iter()
        .filter_map(|line| line.split_once(": "))
        .map(|(name, value)| (name.into(), value.into()));
    Ok((Response { status, headers: headers.collect(), body: String::new() }, reader))
}

pub fn send(
    address: &str,
    line: &str,
    headers: &[(&str, &str)],
    body: &[u8],
) -> io::Result<Response> {
    let (response, mut reader) = open(address, line, headers, body)?;
    let mut body = Vec::new();
    reader.read_to_end(&mut body)?;
    Ok(Response { body: String::from_utf8_lossy(&body).into(), ..response })
}

pub fn subscribe(address: &str, path: &str, headers: &[(&str, &str)]) -> io::Result<Events> {
    let (response, reader) = open(address, &format!("GET /results/{path}"), headers, b"")?;
    assert_eq!((response.status, &*response.headers["content-type"]), (200, "text/event-stream"));
    Ok(Events(reader))
}

impl Response {
    #[track_caller]
    pub fn text(self) -> String {
        assert!((200..300).contains(&self.status), "{self:?}");
        self.body
    }

    #[track_caller]
    pub fn json(self) -> Value {
        serde_json::from_str(&self.text()).unwrap()
    }

    pub fn epoch(&self) -> u64 {
        self.headers["tripletide-epoch"].parse().unwrap()
    }

    #[track_caller]
    pub fn fails(self, status: u16, part: &str) {
        assert!(self.status == status && self.body.contains(part), "{self:?}");
    }
}

#[derive(Debug, PartialEq)]
pub enum Event {
    Changes(u64, Vec<Value>),
    Reset,
    End(String),
}

/// Server-sent events. As in a browser, one that is cut off does not count.
pub struct Events(BufReader<TcpStream>);

impl Iterator for Events {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        let mut fields = BTreeMap::<String, String>::new();
        loop {
            let mut line = String::new();
            self.0.read_line(&mut line).ok()?;
            match line.strip_suffix('\n')?.split_once(": ") {
                Some((name, value)) => drop(fields.insert(name.into(), value.into())),
                None if fields.is_empty() => {}
                None => break,
            }
        }
        Some(match fields.get("event").map(String::as_str) {
            Some("reset") => Event::Reset,
            Some(_) => Event::End(fields["data"].clone()),
            None => Event::Changes(
                fields["id"].parse().unwrap(),
                serde_json::from_str(&fields["data"]).unwrap(),
            ),
        })
    }
}

/// The rows that a subscriber has.
#[derive(Default)]
pub struct Subscriber {
    pub epoch: Option<u64>,
    pub resets: usize,
    rows: BTreeMap<BTreeMap<String, String>, i64>,
}

impl Subscriber {
    /// Takes events until it has `epoch`. Returns `false` if they end before.
    pub fn follow(&mut self, events: &mut Events, epoch: u64) -> bool {
        while self.epoch < Some(epoch) {
            match events.next() {
                None | Some(Event::End(_)) => return false,
                Some(Event::Reset) => *self = Self { resets: self.resets + 1, ..Self::default() },
                Some(Event::Changes(id, changes)) => {
                    assert!(self.epoch < Some(id), "{:?} is followed by {id}", self.epoch);
                    self.epoch = Some(id);
                    changes.iter().for_each(|change| self.apply(id, change));
                }
            }
        }
        true
    }

    fn apply(&mut self, epoch: u64, change: &Value) {
        let mut row = BTreeMap::from_iter(
            change.as_object().unwrap().iter().map(|(name, value)| (name.clone(), cell(value))),
        );
        assert_eq!(row.remove("epoch"), Some(epoch.to_string()));
        let diff: i64 = row.remove("diff").unwrap().parse().unwrap();
        let count = self.rows.remove(&row).unwrap_or(0) + diff;
        assert!(count >= 0, "{row:?} goes, and never came");
        if count > 0 {
            self.rows.insert(row, count);
        }
    }

    /// The rows with these columns, sorted.
    pub fn rows(&self, columns: &[&str]) -> Vec<Row> {
        let copies = |(row, &count): (&BTreeMap<String, String>, &i64)| {
            vec![Vec::from_iter(columns.iter().map(|&name| row[name].clone())); count as usize]
        };
        super::sorted(self.rows.iter().flat_map(copies).collect())
    }
}
