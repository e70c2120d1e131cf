//! Progress on a terminal. Anywhere else nothing is drawn.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Whether this worker draws. Each bar is wiped when it is dropped.
#[derive(Clone, Copy)]
pub struct Progress(pub bool);

impl Progress {
    /// A bar of the stored bytes that have been read, of `total` if that is known.
    pub fn reading(self, total: Option<u64>) -> ProgressBar {
        let template = match total {
            Some(_) => "reading {wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left",
            None => "reading {spinner} {bytes}, {bytes_per_sec}",
        };
        self.bar(total, template)
    }

    /// For work whose end cannot be foreseen.
    pub fn spinner(self, doing: &str) -> ProgressBar {
        let bar = self.bar(None, &format!("{doing} {{spinner}} {{elapsed}}"));
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        bar
    }

    fn bar(self, total: Option<u64>, template: &str) -> ProgressBar {
        let target = if self.0 {
            indicatif::ProgressDrawTarget::stderr()
        } else {
            indicatif::ProgressDrawTarget::hidden()
        };
        let style = ProgressStyle::with_template(template).expect("the templates are valid");
        ProgressBar::with_draw_target(total, target)
            .with_style(style)
            .with_finish(ProgressFinish::AndClear)
    }
}
