//! Runs the binary in a scratch folder, and reads its tables.

pub mod http;
pub mod oracle;
pub mod scenario;

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

pub type Row = Vec<String>;

/// The ways to divide a run that most tests try.
pub const CLUSTERS: [&str; 3] = ["--workers 1", "--workers 3", "--processes 2 --workers 1"];

pub struct Scratch(tempfile::TempDir);

#[derive(Debug)]
pub struct Outcome {
    pub code: Option<i32>,
    pub out: String,
    pub err: String,
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A scratch folder with a link called `name` to `folder`.
    pub fn with_link(name: &str, folder: impl AsRef<Path>) -> Self {
        let scratch = Self::new();
        std::os::unix::fs::symlink(folder.as_ref().canonicalize().unwrap(), scratch.path(name))
            .unwrap();
        scratch
    }

    pub fn with_examples() -> Self {
        Self::with_link("examples", concat!(env!("CARGO_MANIFEST_DIR"), "/examples"))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn files(&self) -> Vec<String> {
        let names = self.0.path().read_dir().unwrap().map(|entry| entry.unwrap().file_name());
        let mut names: Vec<_> = names.map(|name| name.into_string().unwrap()).collect();
        names.sort();
        names
    }

    /// The binary with `args`, which are split at spaces, and with all its streams piped.
    /// If they start with `example NAME`, it is that example.
    pub fn command(&self, args: &str) -> Command {
        let binary = PathBuf::from(env!("CARGO_BIN_EXE_tripletide"));
        let example = args.strip_prefix("example ").and_then(|rest| rest.split_once(' '));
        let (mut command, args) = match example {
            Some((name, args)) => {
                (Command::new(binary.with_file_name("examples").join(name)), args)
            }
            None => (Command::new(binary), args),
        };
        command.args(args.split_whitespace()).current_dir(self.0.path());
        command.env("XDG_CONFIG_HOME", self.0.path()).env_remove("TRIPLETIDE_SECRET");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub fn run(&self, args: &str) -> Outcome {
        self.run_with_input(args, b"")
    }

    /// Runs `args` with one more argument, which may have spaces.
    pub fn run_with(&self, args: &str, last: &str) -> Outcome {
        Outcome::of(self.command(args).arg(last).spawn().unwrap())
    }

    pub fn run_with_input(&self, args: &str, input: &[u8]) -> Outcome {
        let mut child = self.command(args).spawn().unwrap();
        // A run that is refused may end before it has read.
        _ = child.stdin.take().unwrap().write_all(input);
        Outcome::of(child)
    }
}

impl Outcome {
    pub fn of(child: std::process::Child) -> Self {
        let output = child.wait_with_output().unwrap();
        let text = |bytes| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code(), out: text(output.stdout), err: text(output.stderr) }
    }

    /// The output of a run that must have succeeded.
    #[track_caller]
    pub fn text(self) -> String {
        assert_eq!(self.code, Some(0), "{}", self.err);
        self.out
    }

    /// The lines of standard error, without the one that counts the transactions.
    pub fn messages(&self) -> Vec<&str> {
        self.err.lines().filter(|line| !line.starts_with("note: applied ")).collect()
    }

    /// The rows below the header.
    #[track_caller]
    pub fn rows(self) -> Vec<Row> {
        rows(&self.text())
    }

    /// Checks that the run failed with `code` and one line that has all of `parts`.
    #[track_caller]
    pub fn fails(self, code: i32, parts: &[&str]) {
        assert_eq!(self.code, Some(code), "{self:?}");
        assert!(code == 2 || self.err.lines().count() == 1, "{}", self.err);
        assert!(parts.iter().all(|part| self.err.contains(part)), "{parts:?} not in {}", self.err);
    }
}

pub fn rows(table: &str) -> Vec<Row> {
    table.lines().skip(1).map(|line| line.split('\t').map(String::from).collect()).collect()
}

pub fn sorted(mut rows: Vec<Row>) -> Vec<Row> {
    rows.sort();
    rows
}

/// Adds up the rows of `--emit changes`.
#[derive(Default)]
pub struct Fold {
    changes: std::collections::VecDeque<Row>,
    counts: BTreeMap<Row, i64>,
}

impl Fold {
    pub fn new(changes: Vec<Row>) -> Self {
        Self { changes: changes.into(), counts: BTreeMap::new() }
    }

    /// The table after `epoch`, in the order of its text.
    pub fn through(&mut self, epoch: usize) -> Vec<Row> {
        while let Some(row) =
            self.changes.pop_front_if(|row| row[0].parse::<usize>().unwrap() <= epoch)
        {
            let count = self.counts.entry(row[2..].to_vec()).or_default();
            *count += row[1].parse::<i64>().unwrap();
            assert!(
                matches!(count, 0 | 1),
                "{row:?} does not repeat an earlier row, or repeats one"
            );
        }
        self.counts.retain(|_, count| *count == 1);
        self.counts.keys().cloned().collect()
    }
}

/// Checks that two tables have the same rows, with numbers equal within `tolerance`, relatively.
#[track_caller]
pub fn assert_close(found: &[Row], expected: &[Row], tolerance: f64, context: &str) {
    assert_eq!(found.len(), expected.len(), "{context}: the number of rows");
    let close = |(a, b): (&String, &String)| match (a.parse::<f64>(), b.parse::<f64>()) {
        (Ok(a), Ok(b)) => (a - b).abs() <= tolerance * b.abs() + 1e-11 * f64::from(tolerance > 0.0),
        _ => a == b,
    };
    for (found, expected) in found.iter().zip(expected) {
        let same = found.len() == expected.len() && found[0] == expected[0];
        assert!(
            same && found.iter().zip(expected).all(close),
            "{context}: {found:?} is not {expected:?}"
        );
    }
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

/// Sends a signal, such as `-INT`.
pub fn signal(name: &str, child: &std::process::Child) {
    let kill = format!("kill {name} {}", child.id());
    assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
}
