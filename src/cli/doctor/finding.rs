//! One line of the doctor's report, and what mends it.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Ok,
    /// The node runs, but gives less than it could.
    Warning,
    /// The node gives no state.
    Problem,
}

#[derive(Debug)]
pub struct Finding {
    pub level: Level,
    pub subject: String,
    text: String,
    fixes: Vec<String>,
}

impl Finding {
    pub fn new(level: Level, subject: &str, text: impl Into<String>) -> Self {
        Self { level, subject: subject.into(), text: text.into(), fixes: Vec::new() }
    }

    pub fn ok(subject: &str, text: impl Into<String>) -> Self {
        Self::new(Level::Ok, subject, text)
    }

    pub fn warning(subject: &str, text: impl Into<String>) -> Self {
        Self::new(Level::Warning, subject, text)
    }

    pub fn problem(subject: &str, text: impl Into<String>) -> Self {
        Self::new(Level::Problem, subject, text)
    }

    /// Adds a command to run or a line to change.
    pub fn fix(mut self, advice: impl Into<String>) -> Self {
        self.fixes.push(advice.into());
        self
    }

    pub fn lines(&self) -> impl Iterator<Item = String> {
        let level = match self.level {
            Level::Ok => "ok",
            Level::Warning => "warning",
            Level::Problem => "PROBLEM",
        };
        let fixes = self.fixes.iter().map(|fix| format!("{:22}-> {fix}", ""));
        std::iter::once(format!("{level:<9}{:<13}{}", self.subject, self.text)).chain(fixes)
    }
}
