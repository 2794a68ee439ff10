// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IAssetFactory} from "../contracts/interfaces/IAssetFactory.sol";
import {DatatokenSpec, MetadataWrite, NftCreateData} from "../contracts/interfaces/Types.sol";
import {Script} from "./Script.sol";

/// @title Publishes a plain document with one datatoken
/// @notice Reads the factory from `DDOKIT_FACTORY` and the document from the file `DDO_TEMPLATE`, in which it fills in
/// `{{did}}`, `{{nft}}`, `{{datatoken}}` and `"{{chainId}}"`. Encrypting needs a provider, so `ddokit publish` does that.
contract Publish is Script {
    error TemplateLacksDid();
    /// @notice The member at `path` is not a provider's ciphertext, and would put a secret on chain for good.
    error TemplateHasSecret(string path);
    /// @notice Nothing reads the member at `path`, so it would restrict nobody.
    error TemplateHasIgnoredRule(string path);

    // A public key, a nonce and a tag.
    uint256 private constant ENCRYPTION_OVERHEAD = 97;

    function run() external returns (string memory did, address nft, address datatoken) {
        IAssetFactory factory = IAssetFactory(VM.envAddress("DDOKIT_FACTORY"));
        string memory ddo = VM.readFile(VM.envOr("DDO_TEMPLATE", string("script/asset.template.json")));
        // The same file gives the same address, so a second run reverts instead of making a twin.
        bytes32 salt = sha256(bytes(ddo));

        VM.startBroadcast();
        (, address publisher,) = VM.readCallers();
        nft = factory.predictNft(publisher, salt);
        datatoken = factory.predictDatatoken(nft, 0);
        did = VM.replace(VM.toString(factory.didOf(nft)), "0x", "did:op:");

        ddo = VM.replace(ddo, "{{did}}", did);
        ddo = VM.replace(ddo, "{{nft}}", VM.toString(nft));
        ddo = VM.replace(ddo, "{{datatoken}}", VM.toString(datatoken));
        ddo = VM.replace(ddo, '"{{chainId}}"', VM.toString(block.chainid));
        require(sha256(bytes(VM.parseJsonString(ddo, ".id"))) == sha256(bytes(did)), TemplateLacksDid());
        _checkSecrets(ddo);
        _checkRules(ddo);

        _publish(factory, salt, publisher, bytes(ddo));
        VM.stopBroadcast();
    }

    /// @dev The worst of the slips that `ddokit validate` finds.
    function _checkSecrets(string memory ddo) private view {
        uint256 services;
        for (; VM.keyExists(ddo, _service(services)); ++services) {
            string memory path = string.concat(_service(services), ".files");
            try VM.parseJsonBytes(ddo, path) returns (bytes memory files) {
                require(files.length > ENCRYPTION_OVERHEAD && files[0] == 0x04, TemplateHasSecret(path));
            } catch {
                revert TemplateHasSecret(path);
            }
        }
        require(_count(ddo, '"files":') == services, TemplateHasSecret("files"));
        require(_count(ddo, '"headers":') == 0, TemplateHasSecret("headers"));
        uint256 clear = _count(ddo, '"type":"url"') + _count(ddo, '"type":"ipfs"') + _count(ddo, '"type":"arweave"');
        require(clear == 0, TemplateHasSecret("type"));
    }

    /// @dev Every entry that names addresses must stand in a list that is read.
    function _checkRules(string memory ddo) private view {
        uint256 entries = _addressEntries(ddo, "");
        for (uint256 i; VM.keyExists(ddo, _service(i)); ++i) {
            entries += _addressEntries(ddo, _service(i));
        }
        require(_count(ddo, '"type":"address"') == entries, TemplateHasIgnoredRule("credentials"));
    }

    function _addressEntries(string memory ddo, string memory parent) private view returns (uint256 count) {
        string[2] memory lists = [".credentials.allow[", ".credentials.deny["];
        for (uint256 list; list < lists.length; ++list) {
            for (uint256 i;; ++i) {
                string memory path = string.concat(parent, lists[list], VM.toString(i), "].type");
                if (!VM.keyExists(ddo, path)) break;
                if (sha256(bytes(VM.parseJsonString(ddo, path))) == sha256("address")) ++count;
            }
        }
    }

    function _service(uint256 index) private pure returns (string memory) {
        return string.concat(".services[", VM.toString(index), "]");
    }

    /// @dev How often `text` stands in the JSON, whatever its spacing.
    function _count(string memory json, string memory text) private pure returns (uint256) {
        string[4] memory spaces = [" ", "\t", "\r", "\n"];
        for (uint256 i; i < spaces.length; ++i) {
            json = VM.replace(json, spaces[i], "");
        }
        return (bytes(json).length - bytes(VM.replace(json, text, "")).length) / bytes(text).length;
    }

    function _publish(IAssetFactory factory, bytes32 salt, address owner, bytes memory ddo) private {
        NftCreateData memory nft = NftCreateData({
            name: "Data NFT", symbol: "DN-1", templateIndex: 1, tokenURI: "", transferable: true, owner: owner
        });
        DatatokenSpec[] memory datatokens = new DatatokenSpec[](1);
        datatokens[0] = DatatokenSpec({name: "Datatoken", symbol: "DT-1", cap: type(uint256).max});

        MetadataWrite memory metadata;
        metadata.flags = hex"00";
        metadata.data = ddo;
        metadata.hash = sha256(ddo);

        factory.publish(salt, nft, datatokens, metadata);
    }
}
