//! The v4 document, and typed views of its parts.
//!
//! A document is kept as the JSON that it came as, so unknown fields, key order and long numbers
//! survive. A view's getter gives `None` for a member that is absent or of the wrong type;
//! [`Ddo::validate`] tells which.

use alloy_primitives::Address;
use ddokit_did::json::Exact;
use serde_json::Value;

use crate::{
    Report, json, validate,
    view::{FromJson, getters, views},
};

/// What a metadata cache or a resolver adds to a document. None of it goes on chain or into a hash.
pub(crate) const ADDED_FIELDS: [&str; 6] = [
    "nft",
    "datatokens",
    "event",
    "purgatory",
    "stats",
    "indexedMetadata",
];

/// A v4 document. It need not be valid.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize)]
pub struct Ddo(Exact);

impl Ddo {
    /// Reads any JSON object of at most 1 MiB.
    pub fn parse(bytes: &[u8]) -> Result<Self, json::Error> {
        json::parse_document(bytes).map(Self::new)
    }

    /// Reads a document that ddokit has verified and written out again. That may have made it longer
    /// than the limit, as `1e5` becomes `1e+5`.
    #[doc(hidden)]
    pub fn parse_kept(bytes: &[u8]) -> Option<Self> {
        let value = ddokit_did::json::parse_verbatim(bytes).ok();
        value.filter(Value::is_object).map(Self::new)
    }

    /// Takes an object, in which long numbers may be kept as text, as `ddokit_did::json` reads
    /// them.
    pub(crate) fn new(object: Value) -> Self {
        Self(object.into())
    }

    /// The document as it was read, with any added fields.
    ///
    /// A number that a `Value` cannot hold is given as the nearest one that it can. Hashing,
    /// comparing and serializing the document use the number as it was written.
    pub fn as_json(&self) -> &Value {
        self.0.nearest()
    }

    /// The document with every number as it was written, for the functions of [`json`].
    #[doc(hidden)]
    pub fn exact(&self) -> &Value {
        self.0.exact()
    }

    /// About how much memory it takes.
    #[doc(hidden)]
    pub fn parsed_size(&self) -> usize {
        ddokit_did::json::memory_size(self.exact())
    }

    pub(crate) fn into_exact(self) -> Value {
        self.0.into_exact()
    }

    /// The document without the fields that a cache adds.
    pub fn without_added_fields(self) -> Self {
        Self::new(json::without(self.into_exact(), &ADDED_FIELDS))
    }

    /// The bytes that are hashed and published: `JSON.stringify` of the document without added
    /// fields.
    pub fn to_bytes(&self) -> Vec<u8> {
        json::stringify(self.clone().without_added_fields().exact()).into_bytes()
    }

    /// The shape of a valid document of that version, as JSON Schema. Rules that span fields are
    /// not in it.
    pub fn schema(version: &str) -> Option<Value> {
        validate::v4::schema(version)
    }

    /// Finds every problem, including an id that is not this NFT's on this chain.
    pub fn validate(&self) -> Report {
        validate::v4::check(self, false)
    }
}

impl Ddo {
    getters! { 'a;
        context: "@context" => Vec<&'a str>,
        id: "id" => &'a str,
        version: "version" => &'a str,
        chain_id: "chainId" => u64,
        nft_address: "nftAddress" => Address,
        metadata: "metadata" => Metadata<'a>,
        services: "services" => Vec<Service<'a>>,
        credentials: "credentials" => Credentials<'a>,
    }
}

views! {
    /// What the asset is.
    Metadata {
        created: "created" => &'a str,
        updated: "updated" => &'a str,
        kind: "type" => &'a str,
        name: "name" => &'a str,
        description: "description" => &'a str,
        author: "author" => &'a str,
        license: "license" => &'a str,
        copyright_holder: "copyrightHolder" => &'a str,
        links: "links" => Vec<&'a str>,
        content_language: "contentLanguage" => &'a str,
        tags: "tags" => Vec<&'a str>,
        categories: "categories" => Vec<&'a str>,
        additional_information: "additionalInformation" => &'a Value,
        algorithm: "algorithm" => Algorithm<'a>,
    }

    /// How an algorithm asset runs.
    Algorithm {
        language: "language" => &'a str,
        version: "version" => &'a str,
        container: "container" => Container<'a>,
        consumer_parameters: "consumerParameters" => Vec<ConsumerParameter<'a>>,
    }

    /// The image that an algorithm runs in.
    Container {
        entrypoint: "entrypoint" => &'a str,
        image: "image" => &'a str,
        tag: "tag" => &'a str,
        checksum: "checksum" => &'a str,
    }

    /// One way to use the asset, paid for with one datatoken.
    Service {
        id: "id" => &'a str,
        kind: "type" => &'a str,
        name: "name" => &'a str,
        description: "description" => &'a str,
        datatoken_address: "datatokenAddress" => Address,
        service_endpoint: "serviceEndpoint" => &'a str,
        files: "files" => &'a str,
        timeout: "timeout" => u64,
        compute: "compute" => Compute<'a>,
        consumer_parameters: "consumerParameters" => Vec<ConsumerParameter<'a>>,
        credentials: "credentials" => Credentials<'a>,
        additional_information: "additionalInformation" => &'a Value,
    }

    /// Which algorithms may run on the asset.
    Compute {
        allow_raw_algorithm: "allowRawAlgorithm" => bool,
        allow_network_access: "allowNetworkAccess" => bool,
        trusted_publishers: "publisherTrustedAlgorithmPublishers" => Vec<&'a str>,
        trusted_algorithms: "publisherTrustedAlgorithms" => Vec<Trusted<'a>>,
    }

    /// An algorithm that a dataset trusts, pinned by two checksums.
    TrustedAlgorithm {
        did: "did" => &'a str,
        service_id: "serviceId" => &'a str,
        files_checksum: "filesChecksum" => &'a str,
        container_section_checksum: "containerSectionChecksum" => &'a str,
    }

    /// A value that the consumer supplies.
    ConsumerParameter {
        name: "name" => &'a str,
        kind: "type" => &'a str,
        label: "label" => &'a str,
        required: "required" => bool,
        description: "description" => &'a str,
        default: "default" => &'a Value,
        options: "options" => Vec<&'a Value>,
    }

    /// Who may use the asset or a service.
    Credentials {
        allow: "allow" => Vec<Credential<'a>>,
        deny: "deny" => Vec<Credential<'a>>,
    }

    /// One entry of an allow or deny list.
    Credential {
        kind: "type" => &'a str,
        values: "values" => Vec<&'a str>,
    }
}

/// An entry of `publisherTrustedAlgorithms`.
#[derive(Clone, Copy, Debug)]
pub enum Trusted<'a> {
    /// `"*"`: every published algorithm.
    Any,
    /// One algorithm.
    Algorithm(TrustedAlgorithm<'a>),
}

impl<'a> FromJson<'a> for Trusted<'a> {
    fn from_json(value: &'a Value) -> Option<Self> {
        if value == "*" {
            Some(Self::Any)
        } else {
            TrustedAlgorithm::from_json(value).map(Self::Algorithm)
        }
    }
}
