//! DID Auth and client-managed secret mode, as OwnYourData's command line uses them.

use ddokit_fetch::Request;
use ddokit_testkit::{Answer, Cli, Database, Engine, get, on_each_database, post};
use multibase::Base;
use p256::ecdsa::signature::Signer;
use serde_json::{Value, json};

use crate::{BINARY, oyd::write};

/// Signs as their command line does, without ddokit's code.
pub(crate) enum Key {
    Ed25519(ed25519_dalek::SigningKey),
    P256(p256::ecdsa::SigningKey),
}

impl Key {
    fn stranger() -> Self {
        Self::Ed25519([7; 32].into())
    }

    pub(crate) fn read(cli: &Cli, file: &str) -> Self {
        let text = std::fs::read_to_string(cli.path(file)).unwrap();
        let (_, bytes) = multibase::decode(text.trim()).unwrap();
        let seed: [u8; 32] = *bytes.last_chunk().unwrap();
        match bytes[..2] {
            [0x06, 0x13] => Self::P256(p256::ecdsa::SigningKey::from_slice(&seed).unwrap()),
            _ => Self::Ed25519(seed.into()),
        }
    }

    /// A version's `private` or `revocation` key.
    pub(crate) fn of(cli: &Cli, did: &str, name: &str) -> Self {
        Self::read(cli, &format!("{}_{name}_key.enc", &did[8..18]))
    }

    fn public(&self) -> String {
        let bytes = match self {
            Self::Ed25519(key) => [&[0xed, 0x01], &key.verifying_key().to_bytes()[..]].concat(),
            Self::P256(key) => {
                let point = key.verifying_key().to_sec1_point(false);
                [&[0x80, 0x24], point.as_bytes()].concat()
            }
        };
        multibase::encode(Base::Base58Btc, bytes)
    }

    fn sign(&self, text: &str) -> String {
        match self {
            Self::Ed25519(key) => {
                multibase::encode(Base::Base58Btc, key.sign(text.as_bytes()).to_bytes())
            }
            Self::P256(key) => {
                let signature: p256::ecdsa::Signature = key.sign(text.as_bytes());
                Base::Base64Url.encode(signature.to_bytes())
            }
        }
    }

    async fn answer(&self, url: &str, challenge: &Answer) -> Answer {
        let signature = self.sign(challenge.json()["challenge"].as_str().unwrap());
        let body = json!({"session_id": "s", "signed_challenge": signature});
        post(&format!("{url}/oydid/token"), &body).await
    }

    pub(crate) async fn token(&self, url: &str) -> String {
        let challenge = init(url, "public_key", &self.public()).await;
        let reply = self.answer(url, &challenge).await.json();
        reply["access_token"].as_str().unwrap().to_owned()
    }
}

async fn init(url: &str, field: &str, value: &str) -> Answer {
    let body = json!({"session_id": "s", field: value});
    post(&format!("{url}/oydid/init"), &body).await
}

pub(crate) async fn get_with(url: &str, token: &str) -> Answer {
    let request = Request::get(url).unwrap();
    let bearer = format!("Bearer {token}");
    Answer::to(request.header("authorization", &bearer).unwrap()).await
}

/// As a proxy passes it on.
async fn from(address: &str, request: Request) -> Answer {
    Answer::to(request.header("x-forwarded-for", address).unwrap()).await
}

async fn post_from(address: &str, url: &str, body: &Value) -> Answer {
    let request = Request::post(url, "application/json", body.to_string().into());
    from(address, request.unwrap()).await
}

/// Makes every session this much older.
async fn age(database: &Database, seconds: u64) {
    let statement = format!("UPDATE sessions SET expires_at = expires_at - {seconds}000");
    database.execute(&statement).await;
}

on_each_database! {
    async fn a_challenge_gives_one_token_to_its_key_at_any_server_for_a_while(engine) {
        let database = Database::new(engine);
        let host = Cli::new(BINARY).with("DDOKIT_DATABASE", &database.location);
        let servers = [host.serve("serve").await, host.serve("serve").await];
        let [url, other] = servers.each_ref().map(|server| server.url.as_str());
        let key = Key::P256(p256::ecdsa::SigningKey::from_slice(&[1; 32]).unwrap());

        let challenge = init(url, "public_key", &key.public()).await;
        let forged = Key::stranger().answer(other, &challenge).await;
        forged.refused(403, "not that key's signature");
        age(&database, 240).await;
        let reply = key.answer(other, &challenge).await.json();
        assert_eq!(reply["token_type"], "Bearer");
        assert_eq!(reply["expires_in"], 7200);
        let replayed = key.answer(url, &challenge).await;
        replayed.refused(404, "no open challenge");
        let next = init(url, "public_key", &key.public()).await;
        let replayed = key.answer(url, &challenge).await;
        replayed.refused(403, "not that key's signature");
        age(&database, 300).await;
        key.answer(url, &next).await.refused(404, "no open");

        let token = reply["access_token"].as_str().unwrap();
        let credential = format!("{url}/credentials/z");
        age(&database, 6840).await;
        get_with(&credential, token).await.refused(404, "not have");
        age(&database, 60).await;
        get_with(&credential, token).await.refused(401, "expired");
        // A session's id is no token.
        init(url, "public_key", &key.public()).await;
        get_with(&credential, "s").await.refused(401, "unknown");
        assert!(!servers.iter().any(|server| server.log().contains(token)));
    }

    async fn sessions_take_64_mib_until_they_expire_and_an_address_has_1_mib_of_that(engine) {
        let database = Database::new(engine);
        let host = Cli::new(BINARY).with("DDOKIT_DATABASE", &database.location);
        let server = host.serve("serve --trusted-proxy 127.0.0.1").await;
        let key = Key::stranger().public();
        let keep = async |from: &str, bytes: usize| {
            let body = json!({"pubkey": key, "payload": format!("1{}", " ".repeat(bytes - 1))});
            post_from(from, &format!("{}/cmsm", server.url), &body).await
        };
        keep("192.0.2.1", (256 << 10) + 1).await.refused(400, "256 KiB");
        for kib in [256, 256, 256, 128] {
            assert_eq!(keep("192.0.2.1", kib << 10).await.status(), 200);
        }
        keep("192.0.2.1", 256 << 10).await.refused(429, "your address");
        assert_eq!(keep("127.0.0.1", 1).await.status(), 200);

        database.execute("UPDATE sessions SET bytes = 33553000").await;
        assert_eq!(init(&server.url, "public_key", &key).await.status(), 200);
        keep("192.0.2.2", 1024).await.refused(503, "too many open sessions");
        let kept = format!("{}/cmsm/{key}", server.url);
        age(&database, 3540).await;
        assert_eq!(get(&kept).await.text(), "1");
        age(&database, 60).await;
        get(&kept).await.refused(404, "in the last hour");
        assert_eq!(keep("192.0.2.2", 1024).await.status(), 200);
    }
}

#[tokio::test]
async fn their_auth_names_a_did_and_signs_with_its_latest_document_key() {
    let server = Cli::new(BINARY).serve("serve").await;
    let url = &server.url;
    let cli = Cli::new(BINARY);
    let first = write(&cli, &format!("create -l {url}"), json!(0)).await;
    let latest = write(&cli, &format!("update {first}"), json!(1)).await;
    let challenge = init(url, "did", &first).await;
    for (did, name, status) in [
        (&first, "private", 403),
        (&latest, "revocation", 403),
        (&latest, "private", 200),
    ] {
        let answer = Key::of(&cli, did, name).answer(url, &challenge).await;
        assert_eq!(answer.status(), status, "{did} {name}");
    }

    cli.run(&format!("oyd revoke {first}")).await.ok();
    init(url, "did", &first).await.refused(410, "revoked");
    let unknown = write(&cli, "create", json!(0)).await;
    assert_eq!(init(url, "did", &unknown).await.status(), 404);
    for (field, words) in [
        ("did", "did must be a did:oyd"),
        ("public_key", "public_key must be an Ed25519 or P-256 key"),
        ("key", "public_key is required"),
    ] {
        init(url, field, "z1").await.refused(400, words);
    }
}

#[tokio::test]
async fn an_unfinished_did_is_only_its_callers_and_is_erased_once_it_is_published() {
    let requests = include_str!("../../../../tests/inputs/oyd/cmsm.json");
    let requests: Value = requests.parse().unwrap();
    let database = Database::new(Engine::Sqlite);
    let host = Cli::new(BINARY).with("DDOKIT_DATABASE", &database.location);
    let server = host.serve("serve --trusted-proxy 127.0.0.1").await;
    let url = |path: &str| format!("{}{path}", server.url);
    let left = &requests["/cmsm"];
    let kept = url(&format!("/cmsm/{}", left["pubkey"].as_str().unwrap()));
    let payload = left["payload"].as_str().unwrap();

    get(&kept).await.refused(404, "no unfinished DID");
    assert_eq!(post(&url("/cmsm"), left).await.status(), 200);
    let read = from("192.0.2.1", Request::get(&kept).unwrap()).await;
    read.refused(404, "no unfinished DID");
    let swap = json!({"pubkey": left["pubkey"], "payload": "{}"});
    assert_eq!(
        post_from("192.0.2.1", &url("/cmsm"), &swap).await.status(),
        200
    );
    assert_eq!(get(&kept).await.text(), payload);

    let secret = payload.parse::<Value>().unwrap()["revocationKey"].take();
    let secret = secret.as_str().unwrap();
    let is_on_disk = || {
        let read = |end| std::fs::read(format!("{}{end}", database.location)).unwrap_or_default();
        let files = ["", "-wal"].map(read).concat();
        String::from_utf8_lossy(&files).contains(secret)
    };
    assert!(is_on_disk());
    assert_eq!(post(&url("/doc"), &requests["/doc"]).await.status(), 200);
    get(&kept).await.refused(404, "no unfinished DID");
    assert!(!is_on_disk() && !server.log().contains(secret));
    let did = requests["/doc"]["did"].as_str().unwrap();
    let resolve = format!("resolve {did} -l {}", server.url);
    let resolved = Cli::new(BINARY).json(&resolve).await;
    assert_eq!(resolved, requests["/doc"]["did-document"]);

    for (body, words) in [
        (json!({"pubkey": "z1", "payload": "{}"}), "pubkey must be"),
        (json!({"pubkey": left["pubkey"]}), "payload is required"),
        (json!({"pubkey": left["pubkey"], "payload": "{"}), "JSON"),
    ] {
        post(&url("/cmsm"), &body).await.refused(400, words);
    }
}
