//! What a shared cluster has before the name of each of one tenant's topics and groups.

#[derive(Clone, Debug, Default)]
pub(crate) struct Prefix(String);

impl Prefix {
    /// None, if a topic's name could not begin with it.
    pub fn new(text: &str) -> Option<Self> {
        text.chars().all(|c| c.is_ascii_alphanumeric() || "._-".contains(c)).then(|| Self(text.into()))
    }

    /// A name, as the cluster has it.
    pub fn add(&self, name: &str) -> String {
        [&self.0, name].concat()
    }

    /// The reverse. What lacks the prefix is another tenant's, and has no name here.
    pub fn strip<'a>(&self, name: &'a str) -> Option<&'a str> {
        name.strip_prefix(&self.0)
    }

    /// Whether some name could have both.
    pub fn overlaps(&self, other: &Self) -> bool {
        self.0.starts_with(&other.0) || other.0.starts_with(&self.0)
    }
}
