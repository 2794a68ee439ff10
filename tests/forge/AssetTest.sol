// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {MessageHashUtils} from "@openzeppelin/contracts/utils/cryptography/MessageHashUtils.sol";
import {PRBTest} from "@prb/test/PRBTest.sol";
import {IAssetFactory} from "../../contracts/interfaces/IAssetFactory.sol";
import {IDataNft} from "../../contracts/interfaces/IDataNft.sol";
import {IDatatoken} from "../../contracts/interfaces/IDatatoken.sol";
import {
    DatatokenSpec,
    ErcCreateData,
    MetadataProof,
    MetadataWrite,
    NftCreateData
} from "../../contracts/interfaces/Types.sol";
import {Artifacts} from "./Artifacts.sol";

/// @dev A factory and one published asset, owned by ALICE.
abstract contract AssetTest is PRBTest {
    address internal constant ALICE = address(0xA11CE);
    address internal constant BOB = address(0xB0B);
    address internal constant CAROL = address(0xCA201);
    string internal constant PROVIDER = "https://provider.example.com";
    uint256 internal constant CAP = 100e18;

    IAssetFactory internal factory;
    IDataNft internal nft;
    IDatatoken internal token;

    function setUp() public virtual {
        vm.roll(100);
        vm.warp(1_700_000_000);
        factory = IAssetFactory(Artifacts.deploy("AssetFactory"));
        vm.prank(ALICE);
        nft = IDataNft(factory.publish("first", nftData(ALICE), specs(1), document("v1")));
        token = IDatatoken(nft.getTokensList()[0]);
    }

    function nftData(address owner) internal pure returns (NftCreateData memory) {
        return NftCreateData({
            name: "Data NFT",
            symbol: "DN-1",
            templateIndex: 1,
            tokenURI: "https://example.com/nft",
            transferable: true,
            owner: owner
        });
    }

    function specs(uint256 count) internal pure returns (DatatokenSpec[] memory list) {
        list = new DatatokenSpec[](count);
        for (uint256 i; i < count; ++i) {
            list[i] = DatatokenSpec({name: "Datatoken", symbol: "DT-1", cap: CAP});
        }
    }

    function tokenData(address minter) internal pure returns (ErcCreateData memory data) {
        data.templateIndex = 1;
        data.strings = new string[](2);
        (data.strings[0], data.strings[1]) = ("Second", "DT-2");
        data.addresses = new address[](4);
        data.addresses[0] = minter;
        data.uints = new uint256[](2);
        data.uints[0] = CAP;
    }

    function document(bytes memory data) internal pure returns (MetadataWrite memory w) {
        w.decryptorUrl = PROVIDER;
        w.flags = hex"02";
        w.data = data;
        // Not the SHA-256 precompile: that call would use up a pending prank.
        w.hash = keccak256(data);
    }

    function write(IDataNft target, MetadataWrite memory w) internal {
        target.setMetaData(w.state, w.decryptorUrl, w.decryptorAddress, w.flags, w.data, w.hash, w.proofs);
    }

    function createToken(ErcCreateData memory d) internal returns (IDatatoken) {
        return IDatatoken(nft.createERC20(d.templateIndex, d.strings, d.addresses, d.uints, d.bytess));
    }

    function signed(uint256 key, bytes32 hash) internal pure returns (MetadataProof memory proof) {
        proof.validatorAddress = vm.addr(key);
        (proof.v, proof.r, proof.s) = vm.sign(key, MessageHashUtils.toEthSignedMessageHash(hash));
    }

    function expectRefusal(bytes4 selector, address subject) internal {
        vm.expectRevert(abi.encodeWithSelector(selector, subject));
    }
}
