//! Making versions.

use ddokit_did::json;
use serde_json::{Map, Value, json};

use crate::{
    Chain, Digest, Encoding, Entry, Error, Generation, Id, KeyType, Log, SecretKey,
    entry::{CLONE, CREATE, REVOKE, TERMINATE, UPDATE},
    id::is_location,
    numbers,
    revoke::secret_revoke,
};

const MAX_PAYLOAD_BYTES: usize = 1 << 20;

/// All that a new version is made from.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Draft {
    /// Any JSON value.
    pub payload: Value,
    /// Signs this version and the next update.
    pub document_key: SecretKey,
    /// Signs this version's revocation.
    pub revocation_key: SecretKey,
    /// Unix seconds.
    pub time: u64,
    /// The repository to name in the DID, as it is to be written there.
    pub location: Option<String>,
    /// How to serialise it.
    pub generation: Generation,
    /// The identifier's hash function.
    pub digest: Digest,
    /// The encoding of the identifier, the keys and the signatures.
    pub encoding: Encoding,
    /// The [hashes](crate::Delegate::hash) of the delegates that an update confirms. It drops any
    /// others.
    pub delegates: Vec<String>,
}

/// A version that is ready to be published.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Written {
    /// Its identifier.
    pub id: Id,
    /// What to publish.
    pub change: Log,
    /// Its REVOKE. Keep it secret: whoever holds it can deactivate the DID.
    pub revocation: Entry,
}

impl Written {
    /// This version without the previous version's REVOKE, which is a secret until it is published.
    pub fn without_revoke(mut self) -> Self {
        self.change.entries.retain(|entry| entry.op != REVOKE);
        self
    }
}

impl Draft {
    /// A draft of the current generation that names no location.
    pub fn new(
        payload: Value,
        document_key: SecretKey,
        revocation_key: SecretKey,
        time: u64,
    ) -> Self {
        Self {
            payload,
            document_key,
            revocation_key,
            time,
            location: None,
            generation: Generation::default(),
            digest: Digest::default(),
            encoding: Encoding::default(),
            delegates: Vec::new(),
        }
    }

    /// A draft for the version after a chain's latest. It has new keys of the same kinds, and keeps
    /// the location, the generation, the digest, the encoding and the delegates.
    pub fn next(chain: &Chain<'_>, payload: Value, time: u64) -> Self {
        let latest = chain.latest();
        let [document_key, revocation_key] = latest
            .keys
            .each_ref()
            .map(|key| SecretKey::generate(key.kind()));
        let (digest, encoding) = Digest::of(latest.id.identifier()).unwrap_or_default();
        let confirmed = chain.delegates().into_iter().filter(|it| it.is_confirmed);
        Self {
            location: latest.id.location().map(str::to_owned),
            generation: latest.generation,
            digest,
            encoding,
            delegates: confirmed.map(|delegate| delegate.hash).collect(),
            ..Self::new(payload, document_key, revocation_key, time)
        }
    }

    /// Whether the payload has a number that OwnYourData's tools hash differently, or that RFC 8785
    /// rounds.
    pub fn has_fragile_numbers(&self) -> bool {
        self.generation == Generation::Current
            && (json::any_number(&self.payload, json::is_rounded)
                || json::canonical(&self.payload) != numbers::serialise(&self.payload))
    }

    /// Whether v0.3 has its kinds of key, its digest and its encoding.
    #[doc(hidden)]
    pub fn fits_v03(&self) -> bool {
        [self.document_key.kind(), self.revocation_key.kind()] == [KeyType::Ed25519; 2]
            && (self.digest, self.encoding) == Default::default()
    }

    /// The first version of a new DID.
    pub fn create(&self) -> Result<Written, Error> {
        self.version(CREATE, &self.document_key, Vec::new(), None)
    }

    /// The version after a chain's latest. `key` is that version's document key or a delegate's,
    /// and `revocation` is its secret REVOKE.
    pub fn update(
        &self,
        chain: &Chain<'_>,
        key: &SecretKey,
        revocation: &Entry,
    ) -> Result<Written, Error> {
        let latest = chain.latest();
        let revoke = chain.revoke(revocation)?;
        if !chain.may_update(key) {
            return Err(Error::Refused(
                "the key is neither the latest version's document key nor a confirmed delegate's",
            ));
        }
        let previous = vec![revoke.hash(latest.generation)];
        let mut written = self.version(UPDATE, key, previous, Some(revoke))?;
        written.change.sealed = chain.seal_for(&self.delegates, &written.revocation)?;
        Ok(written)
    }

    /// A separate DID that starts from a chain's latest version, and the CLONE entry for the
    /// source's log.
    pub fn clone_of(&self, source: &Chain<'_>) -> Result<(Written, Entry), Error> {
        let id = self.create()?.id;
        let latest = source.latest();
        let head = source.log.entries[latest.head].hash(latest.generation);
        let origin = latest
            .id
            .location()
            .map_or(head.clone(), |location| format!("{head}@{location}"));
        let clone = self.entry(CLONE, id.raw(), &self.document_key, vec![origin]);
        Ok((
            self.version(
                CREATE,
                &self.document_key,
                vec![clone.hash(self.generation)],
                None,
            )?,
            clone,
        ))
    }

    fn version(
        &self,
        op: u64,
        signer: &SecretKey,
        previous: Vec<String>,
        revoke: Option<Entry>,
    ) -> Result<Written, Error> {
        self.check(op)?;
        let Self {
            generation,
            encoding,
            ..
        } = *self;
        let location = self
            .location
            .as_ref()
            .map_or(String::new(), |location| format!("@{location}"));
        let keys = [&self.document_key, &self.revocation_key]
            .map(|key| key.public().encode(generation, encoding));
        let keys = Value::from(keys.join(":"));

        let subject = generation
            .subjects(&self.payload, &keys)
            .next()
            .unwrap_or_default();
        let signature = self.revocation_key.sign(&subject, Encoding::default());
        let revocation = secret_revoke(subject, signature, self.time);
        let terminate = self.entry(
            TERMINATE,
            revocation.hash(generation) + &location,
            &self.document_key,
            self.delegates.clone(),
        );
        let document = json!({
            "doc": self.payload,
            "key": keys,
            "log": terminate.hash(generation) + &location,
        });
        let id = Id::from_raw(
            &(self.digest.hash(encoding, &generation.serialise(&document)) + &location),
        );

        let entries = revoke
            .into_iter()
            .chain([self.entry(op, id.raw(), signer, previous), terminate])
            .collect();
        let change = Log {
            documents: [(id.identifier().to_owned(), document)].into(),
            entries,
            sealed: Vec::new(),
        };
        Ok(Written {
            id,
            change,
            revocation,
        })
    }

    fn check(&self, op: u64) -> Result<(), Error> {
        let is_v03 = self.generation == Generation::V03;
        let problem = if is_v03 && !self.fits_v03() {
            "v0.3 has only Ed25519 keys, sha2-256 and base58btc"
        } else if is_v03 && !self.delegates.is_empty() {
            "v0.3 has no delegates; change to the current generation"
        } else if op == CREATE && !self.delegates.is_empty() {
            "only an update can confirm delegates"
        } else if self
            .location
            .as_deref()
            .is_some_and(|location| !is_location(location))
        {
            "a location has at most 512 bytes, and no space, @, ? or #"
        } else if json::depth(&self.payload) > json::MAX_LOGGED_DEPTH
            || json::to_string(&self.payload).len() > MAX_PAYLOAD_BYTES
        {
            "a payload has at most 1 MiB and 100 levels"
        } else if self.generation == Generation::Current
            && json::any_number(&self.payload, json::is_rounded)
        {
            "the payload has a number with more digits than RFC 8785 keeps; write it as a string"
        } else if jiff::Timestamp::from_second(self.time.try_into().unwrap_or(i64::MAX)).is_err() {
            "the time is in Unix seconds, before the year 9999"
        } else {
            return Ok(());
        };
        Err(Error::Malformed(problem))
    }

    fn entry(&self, op: u64, doc: String, key: &SecretKey, previous: Vec<String>) -> Entry {
        Entry {
            ts: self.time,
            op,
            sig: Some(key.sign(&doc, self.encoding)),
            doc,
            previous: Some(previous),
            extra: Map::new(),
        }
    }
}
