//! Asking an S3-compatible store for an object.

use std::time::Duration;

use ddokit_ddo::S3Object;
use ddokit_fetch::{Error, Request, parse_url};
use rusty_s3::{Bucket, Credentials, S3Action, UrlStyle};
use url::Host;

/// The signature is checked when the download starts. This allows for clocks that differ.
const SIGNATURE_LIFETIME: Duration = Duration::from_mins(15);

/// A signed GetObject. The signature is in its URL, so a redirect does not take it along.
pub(super) fn request(object: &S3Object) -> Result<Request, Error> {
    let mut endpoint = parse_url(&object.endpoint)?;
    if !endpoint.path().ends_with('/') {
        endpoint.set_path(&format!("{}/", endpoint.path()));
    }
    // As AWS's own clients do. A certificate's wildcard does not cover a name with dots.
    let fits_a_host_name = matches!(endpoint.host(), Some(Host::Domain(_)))
        && !object
            .bucket
            .contains(|c: char| c.is_ascii_uppercase() || "._".contains(c));
    let style = if object.is_path_style || !fits_a_host_name {
        UrlStyle::Path
    } else {
        UrlStyle::VirtualHost
    };
    let bucket = Bucket::new(
        endpoint,
        style,
        object.bucket.clone(),
        object.region.clone(),
    );
    let bucket = bucket.map_err(|_| Error::Url)?;
    let credentials = Credentials::new(&object.access_key_id, &object.secret_access_key);
    let url = bucket
        .get_object(Some(&credentials), &object.key)
        .sign(SIGNATURE_LIFETIME);
    Request::get(url.as_str())
}
