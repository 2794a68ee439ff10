//! Calls and events, declared from Ocean's ABI and so apart from the bindings under test.
#![allow(missing_docs)]

use alloy_primitives::{Address, B256, U256};
use alloy_sol_types::{SolCall, sol};

sol! {
    #[derive(Default)]
    struct Proof { address validator; uint8 v; bytes32 r; bytes32 s; }
    struct NftData {
        string name;
        string symbol;
        uint256 template;
        string uri;
        bool transferable;
        address owner;
    }
    struct TokenData {
        uint256 template;
        string[] strings;
        address[] addresses;
        uint256[] uints;
        bytes[] bytess;
    }
    #[derive(Default)]
    struct ProviderFee {
        address provider;
        address token;
        uint256 amount;
        uint8 v;
        bytes32 r;
        bytes32 s;
        uint256 validUntil;
        bytes data;
    }
    #[derive(Default)]
    struct MarketFee { address market; address token; uint256 amount; }

    function createNftWithErc20(NftData nft, TokenData token);
    function deployERC721Contract(
        string name,
        string symbol,
        uint256 template,
        address deployer,
        address updater,
        string uri,
        bool transferable,
        address owner
    );
    #[derive(Default)]
    function setMetaData(
        uint8 state,
        string url,
        string decryptor,
        bytes flags,
        bytes data,
        bytes32 hash,
        Proof[] proofs
    );
    function setMetaDataState(uint8 state);
    function setTokenURI(uint256 tokenId, string uri);
    function transferFrom(address from, address to, uint256 tokenId);
    function addMinter(address account);
    function addPaymentManager(address account);
    function setPaymentCollector(address collector);
    function getPaymentCollector() returns (address);
    function isMinter(address account) returns (bool);
    function balanceOf(address account) returns (uint256);
    function allowance(address owner, address spender) returns (uint256);
    function approve(address spender, uint256 value);
    function setAllowedSwapper(address token, address account);
    function setAllowedSwapper(bytes32 id, address account);
    function setRate(bytes32 id, uint256 rate);
    function mint(address account, uint256 value);
    #[derive(Default)]
    function startOrder(
        address consumer,
        uint256 serviceIndex,
        ProviderFee fee,
        MarketFee marketFee
    );
    #[derive(Default)]
    function reuseOrder(bytes32 order, ProviderFee fee);
    function execute(address[] targets, bytes[] calls);

    event MetadataCreated(
        address indexed by,
        uint8 state,
        string url,
        bytes flags,
        bytes data,
        bytes32 hash,
        uint256 time,
        uint256 number
    );
    event MetadataState(address indexed by, uint8 state, uint256 time, uint256 number);
    event MetadataValidated(address indexed validator, bytes32 hash, uint8 v, bytes32 r, bytes32 s);
    event AddedManager(address indexed user, address indexed signer, uint256 time, uint256 number);
    event Transfer(address indexed from, address indexed to, uint256 indexed tokenId);
    event OrderStarted(
        address indexed consumer,
        address payer,
        uint256 amount,
        uint256 serviceIndex,
        uint256 time,
        address indexed market,
        uint256 number
    );
    event NewFixedRate(bytes32 id, address indexed owner, address exchange, address indexed token);
    event ExchangeCreated(
        bytes32 indexed id,
        address indexed token,
        address indexed datatoken,
        address owner,
        uint256 rate
    );
    event ExchangeRateChanged(bytes32 indexed id, address indexed owner, uint256 rate);
    event ExchangeDeactivated(bytes32 indexed id, address indexed owner);
    event NFTCreated(
        address nft,
        address indexed template,
        string name,
        address indexed owner,
        string symbol,
        string uri,
        bool transferable,
        address indexed creator
    );
    event TokenCreated(
        address indexed token,
        address indexed template,
        string name,
        string symbol,
        uint256 cap,
        address nft
    );
}

/// Writes a document, and makes the asset active.
pub fn set_metadata(url: &str, flags: u8, data: &[u8], hash: B256) -> Vec<u8> {
    setMetaDataCall {
        url: url.into(),
        flags: [flags].into(),
        data: data.to_vec().into(),
        hash,
        ..Default::default()
    }
    .abi_encode()
}

/// Creates an NFT and a datatoken, both `owner`'s.
pub fn create_nft(owner: Address) -> Vec<u8> {
    let nft = NftData {
        name: "Data NFT".into(),
        symbol: "DN-1".into(),
        template: U256::ONE,
        uri: "first".into(),
        transferable: true,
        owner,
    };
    let strings = vec!["Datatoken".into(), "DT-1".into()];
    let addresses = vec![owner, Address::ZERO, Address::ZERO, Address::ZERO];
    createNftWithErc20Call {
        nft,
        token: TokenData {
            template: U256::ONE,
            strings,
            addresses,
            uints: vec![U256::MAX, U256::ZERO],
            bytess: Vec::new(),
        },
    }
    .abi_encode()
}

/// Encrypts to a provider's key.
pub type Encrypt = fn(&[u8]) -> Vec<u8>;

/// Writes a valid document of about 1 MB, which compresses to little. It may be encrypted too.
pub fn set_large_metadata(
    nft: Address,
    token: Address,
    name: &str,
    encrypt: Option<Encrypt>,
) -> Vec<u8> {
    let padding = format!("\"{}\"", "x".repeat(1_000_000));
    set_padded_metadata(nft, token, name, &padding, encrypt)
}

/// As [`set_large_metadata`], with a document of half a million values.
pub fn set_dense_metadata(nft: Address, token: Address, name: &str) -> Vec<u8> {
    set_padded_metadata(nft, token, name, &crate::zeros(500_000), None)
}

fn set_padded_metadata(
    nft: Address,
    token: Address,
    name: &str,
    padding: &str,
    encrypt: Option<Encrypt>,
) -> Vec<u8> {
    let mut large = crate::document(nft, token, name);
    large["metadata"]["additionalInformation"] = serde_json::json!({"padding": "PADDING"});
    let text = large
        .to_string()
        .replace("\"PADDING\"", padding)
        .into_bytes();
    let packed = ddokit_ddo::envelope::compress(&text);
    match encrypt {
        Some(encrypt) => set_metadata(
            "https://example.com",
            3,
            &encrypt(&packed),
            ddokit_ddo::envelope::hash(&text),
        ),
        None => set_metadata("", 1, &packed, ddokit_ddo::envelope::hash(&text)),
    }
}
