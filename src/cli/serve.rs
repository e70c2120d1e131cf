//! `tripletide serve`: flags to a server.

use std::path::PathBuf;
use std::sync::Arc;

use super::args::Invocation;
use crate::Error;
use crate::server::{self, Access, Settings};
use crate::session::is_child;

const TOKEN_VARIABLE: &str = "TRIPLETIDE_TOKEN";

#[derive(clap::Args)]
pub struct Serve {
    /// TOML with a table for each analysis: its `command`, and that command's options
    #[arg(long, value_name = "FILE")]
    analyses: Option<PathBuf>,
    /// Where to listen; port 0 picks a free one. Any address but loopback needs a token.
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7878")]
    listen: String,
    /// What each request must send as its bearer token or its password [default: $TRIPLETIDE_TOKEN]
    #[arg(long, value_name = "TEXT")]
    token: Option<String>,
    /// Refuse updates and patches, and requests that start or end an analysis
    #[arg(long)]
    read_only: bool,
    /// Refuse a request whose body has more than N MiB
    #[arg(long, value_name = "N", default_value_t = 64, value_parser = clap::value_parser!(u32).range(1..))]
    max_body: u32,
}

impl Serve {
    pub fn run(self, mut invocation: Invocation) -> Result<(), Error> {
        let limits = &mut invocation.options.limits;
        limits.max_rows.get_or_insert(server::MAX_ROWS);
        limits.query_timeout.get_or_insert(server::QUERY_SECONDS);
        let token = self
            .token
            .or_else(|| std::env::var(TOKEN_VARIABLE).ok())
            .filter(|token| !token.is_empty());
        let access = Access {
            token,
            is_read_only: self.read_only,
            most_body_bytes: (self.max_body as usize) << 20,
        };
        let is_leader = !is_child() && invocation.options.cluster.process.unwrap_or(0) == 0;
        let listener = is_leader.then(|| access.bind(&self.listen)).transpose()?;

        let mut builder = invocation.builder();
        let mut results = Vec::new();
        for analysis in invocation.analyses(self.analyses.as_deref())? {
            analysis.check_has_rows()?;
            results.push((analysis.name, analysis.command, builder.attach(analysis.attachment)));
        }
        let session = builder.start_served(&invocation.job, !self.read_only)?;
        let Some((session, listener)) = session.zip(listener) else { return Ok(()) };
        if invocation.options.state.is_none() && !self.read_only {
            super::say("note", "without --state, what is written is lost when the server ends");
        }
        let settings = Settings {
            access,
            defaults: invocation.defaults(),
            default_graph: invocation.job.default_graph,
        };
        let server = server::Server::new(session, results, settings)?;
        server.apply_known_changes(&invocation.job)?;
        let stop = Arc::default();
        super::signals::stop_on_signal(Arc::clone(&stop))?;
        server.serve(listener, &stop)
    }
}
