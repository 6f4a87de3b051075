//! The prefix that a shared cluster, such as Heroku's, puts before the names of one tenant's topics and groups.

#[derive(Clone, Debug, Default)]
pub(crate) struct Prefix(String);

impl Prefix {
    /// `None` if a topic's name could not begin with `text`.
    pub fn new(text: &str) -> Option<Self> {
        text.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c)).then(|| Self(text.into()))
    }

    /// A name, as the cluster has it.
    pub fn add(&self, name: &str) -> String {
        [&self.0, name].concat()
    }

    /// A name as the tenant knows it. `None` if it lacks the prefix, and so is another tenant's.
    pub fn strip<'a>(&self, name: &'a str) -> Option<&'a str> {
        name.strip_prefix(&self.0)
    }

    /// Whether some name could have both prefixes.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.0.starts_with(&other.0) || other.0.starts_with(&self.0)
    }
}
