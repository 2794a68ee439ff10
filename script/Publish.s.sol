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

        _publish(factory, salt, publisher, bytes(ddo));
        VM.stopBroadcast();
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
